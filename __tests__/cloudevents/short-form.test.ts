import { expect, test } from '@jest/globals';
import { Decimal } from 'decimal.js';
import fc from 'fast-check';
import { describeWithFirstRelease, release } from '../support/release.js';
import { golden, Placed, refused, registryOf } from './setup.js';

class Money {
  constructor(readonly cents) {}
}
class Day {
  constructor(readonly date) {}
}

const withValues = (registry) =>
  registry
    .addValue(Money, { name: 'money' })
    .addValue(Day, { name: 'day', encode: ({ date }) => date, decode: (date) => new Day(date) })
    .addValue(Decimal, { name: 'decimal', encode: String, decode: (text) => new Decimal(text) });
const registry = withValues(registryOf());
const many = (item, length = 750) => Array.from({ length }, (_, i) => item(i));
const keyed = (item) => many((i) => [`sku-${i}`, item(i)]);

/** Shows each class. Jest would take seconds to compare a large Set. */
function reveal(item) {
  if (typeof item !== 'object' || item === null) return `${typeof item} ${item}`;
  const contents = item.toJSON ? [item.toJSON()] : Symbol.iterator in item ? [...item] : Object.entries(item);
  return `${Object.getPrototypeOf(item).constructor.name}(${contents.map(reveal).join()})`;
}

const collections = [
  ['values among nulls', many((i) => ({ off: i ? new Money(i) : null })), '$.orderId.*.off=money:object'],
  ['values among numbers', many((i) => (i % 2 ? BigInt(i) : i)), '$.orderId.*=bigint:string'],
  ['a Map of objects', new Map(keyed((i) => new Money(i))), '$.orderId=map:array,$.orderId.*.*=money:object'],
  [
    'a Map of texts',
    new Map(keyed((i) => new Decimal(i))),
    '$.orderId=map:array,$.orderId.*.1=decimal:string',
  ],
  ['a Map of Dates', new Map(keyed((i) => new Date(i))), '$.orderId=map:array,$.orderId.*.1=@date:string'],
  ['a record', Object.fromEntries(keyed((i) => new Money(i))), '$.orderId.*=money:object'],
  [
    'a record of Dates',
    Object.fromEntries(keyed((i) => ({ at: new Date(i), by: '' }))),
    '$.orderId.*.at=@date:string',
  ],
  [
    'a record of lists',
    Object.fromEntries(keyed((i) => [null, new Day(new Date(i))])),
    '$.orderId.*.*=day+@date:string',
  ],
  [
    'tuples',
    many((i) => ['a', BigInt(i), new Decimal(i)]),
    '$.orderId.*.1=bigint:string,$.orderId.*.2=decimal:string',
  ],
  [
    'a Set with a null',
    new Set([null, ...many((i) => new Money(i))]),
    '$.orderId=set:array,$.orderId.*=money:object',
  ],
];

test.each(collections)('datavalues stays short for %s', async (_, value, datavalues) => {
  const encoded = registry.encode(new Placed(value));
  expect({ datavalues: encoded.datavalues, datadates: encoded.datadates }).toEqual({ datavalues });
  expect(reveal((await registry.decode(encoded)).orderId)).toBe(reveal(value));
});

test('20,000 values among nulls fit an event', () => {
  const lines = many((i) => ({ discount: i ? new Money(i) : null }), 20_000);
  expect(registry.encode(new Placed(lines)).datavalues).toBe('$.orderId.*.discount=money:object');
});

test('the golden file opens whole, and is written back the same', async () => {
  const event = await registry.decode(golden('v1-short-form'));
  expect(event).toStrictEqual(
    new Placed(7n, {
      placedAt: new Date('2030-01-31T09:30Z'),
      discounts: many((i) => (i % 10 ? new Money(i) : null), 60),
      rates: new Map(many((i) => [`r${i}`, new Decimal(i)], 30)),
      'due.by': Object.fromEntries(many((i) => [`d${i}`, new Day(new Date(i))], 10)),
    }),
  );
  expect(registry.encode(event)).toEqual(JSON.parse(golden('v1-short-form')));
});

const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3, depthSize: 'medium' },
    fc.constantFrom(
      null,
      true,
      1,
      '1',
      '1970-01-01T00:00:00.000Z',
      1n,
      new Date(0),
      new Decimal(1),
      new Day(new Date(1)),
    ),
    fc.array(tie('value'), { maxLength: 3 }),
    fc.dictionary(fc.constantFrom(...'abcdefg01*:', '', '__proto__'), tie('value'), {
      maxKeys: 10,
      noNullPrototype: true,
    }),
    tie('value').map((cents) => new Money(cents)),
    fc.array(fc.tuple(tie('value'), tie('value')), { maxLength: 2 }).map((pairs) => new Map(pairs)),
  ),
}));

test('any data round-trips in the short form', async () => {
  const long = { ['k'.repeat(500)]: [null, ...many(BigInt, 20)] };
  let short = 0;
  const property = fc.asyncProperty(value, async (details) => {
    const encoded = registry.encode(new Placed(long, details));
    if (encoded.datavalues.includes(':')) short++;
    expect(reveal((await registry.decode(encoded)).details)).toEqual(reveal(details));
  });
  await fc.assert(property, { seed: 1, numRuns: 1000 });
  expect(short).toBeGreaterThan(900);
});

describeWithFirstRelease('encoding beside version 0.2.0', () => {
  const oldRegistry = async () =>
    withValues(
      new (await release('0.2.0')).EventRegistry({ source: '/shop' }).add(Placed, {
        type: 'shop.order.placed',
      }),
    );

  test.each(collections)(
    'it refuses the short form of %s as an unknown type, and its own form still opens',
    async (_, value) => {
      const old = await oldRegistry();
      await expect(old.decode(registry.encode(new Placed(value)))).rejects.toMatchObject(
        refused('UNKNOWN_TYPE', 'datavalues'),
      );
      expect(reveal((await registry.decode(old.encode(new Placed(value)))).orderId)).toBe(reveal(value));
    },
  );

  test('an event whose paths are short is written byte for byte as before, and opens', async () => {
    const old = await oldRegistry();
    const textOf = (writer, details) =>
      JSON.stringify({
        ...writer.encode(new Placed(2 ** 60, details)),
        id: '0',
        time: null,
        correlationid: '0',
      });
    const property = fc.asyncProperty(value, async (details) => {
      const text = textOf(old, details);
      const { datadates = '', datavalues = '' } = JSON.parse(text);
      expect(reveal((await registry.decode(text)).details)).toEqual(reveal(details));
      fc.pre(Math.max(datadates.length, datavalues.length) <= 2048);
      expect(textOf(registry, details)).toBe(text);
    });
    await fc.assert(property, { seed: 1, numRuns: 1000 });
  });
});
