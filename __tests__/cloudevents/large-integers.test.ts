import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { fromHttp, toHttp } from 'typemux/cloudevents';
import * as valibot from 'valibot';
import { z } from 'zod';
import { Placed, refused, registryOf, sample } from './setup.js';

/** JavaScript writes the double 1234567890123456768 with these digits. */
const ID = '1234567890123456800';
const FOREIGN = { dataversion: undefined, correlationid: undefined };

const textOf = (json, changes) =>
  JSON.stringify(sample({ ...changes, data: 0 })).replace('"data":0', `"data":${json}`);
const decodeId = async (orderId, json, changes) =>
  (await registryOf({ schema: z.object({ orderId }) }).decode(textOf(`{"orderId":${json}}`, changes)))
    .orderId;

class Amount {
  constructor(readonly value) {}
}

describe.each([
  ['another producer', FOREIGN],
  ['a producer that writes the extensions of typemux', {}],
])('an integer from %s', (_, changes) => {
  test.each([
    ['z.bigint()', z.bigint(), BigInt(ID)],
    ['z.coerce.bigint()', z.coerce.bigint(), BigInt(ID)],
    ['a bigint that becomes text', z.coerce.bigint().transform(String), ID],
    [
      'a bigint that becomes a value',
      z.coerce.bigint().transform((id) => new Amount(id)),
      new Amount(BigInt(ID)),
    ],
    ['a bigint inside text', z.coerce.bigint().transform((id) => `user-${id}`), `user-${ID}`],
    ['z.coerce.string()', z.coerce.string(), ID],
    ['z.number()', z.number(), Number(ID)],
    ['arithmetic', z.any().transform((n) => n / 100), Number(ID) / 100],
  ])('reaches %s exactly', async (_, schema, expected) => {
    expect(await decodeId(schema, ID, changes)).toStrictEqual(expected);
  });

  test('keeps every digit, at any size', async () => {
    const nearDouble = fc.double({ min: 2 ** 53, max: 9e20, noNaN: true }).map((n) => BigInt(String(n)));
    const integer = fc.oneof(
      nearDouble,
      nearDouble.map((n) => -n),
      fc.bigInt(),
      fc.constant(10n ** 400n + 1n),
    );
    const property = fc.asyncProperty(integer, async (id) =>
      expect(await decodeId(z.coerce.bigint(), String(id), changes)).toBe(id),
    );
    await fc.assert(property, { seed: 1, numRuns: 300 });
  });

  test.each([
    ['zod', z.object({ orderId: z.bigint(), details: z.array(z.number()) })],
    ['valibot', valibot.objectAsync({ orderId: valibot.bigint(), details: valibot.array(valibot.number()) })],
  ])('takes the form that each field of a %s schema wants', async (_, schema) => {
    const event = await registryOf({ schema }).decode(textOf(`{"orderId":${ID},"details":[${ID}]}`, changes));
    expect(event).toStrictEqual(new Placed(BigInt(ID), [Number(ID)]));
  });

  test('is exact beside a double, inside a union', async () => {
    const current = z.object({ id: z.coerce.bigint(), size: z.number() });
    const got = await decodeId(
      z.union([z.string(), current]),
      `{"id":${ID},"size":12345678901234567000}`,
      changes,
    );
    expect(got).toEqual({ id: BigInt(ID), size: 12345678901234567000 });
  });

  test.each([
    [z.number(), Number(ID)],
    [z.bigint(), BigInt(ID)],
  ])(
    'takes the wanted form in a long list, under a schema that stops at its first issue (%#)',
    async (item, expected) => {
      let runs = 0;
      const validate = (data) => {
        const result = (runs++, z.object({ orderId: z.array(item) })['~standard'].validate(data));
        return result.issues ? { issues: result.issues.slice(0, 1) } : result;
      };
      const registry = registryOf({ schema: { '~standard': { validate } } });
      const event = await registry.decode(textOf(`{"orderId":[${Array(100).fill(ID)}]}`, changes));
      expect(event.orderId).toEqual(Array(100).fill(expected));
      expect(runs).toBeLessThan(10);
    },
  );

  test('is a number if a double holds it exactly, unless the schema wants a bigint', async () => {
    const got = [];
    for (const schema of [z.number().catch(0), z.unknown(), z.bigint()])
      got.push(await decodeId(schema, '100000000000000000000', changes));
    expect(got).toEqual([1e20, 1e20, 10n ** 20n]);
  });

  test('differs from the id that it would be rounded to, and is exact after a rename', async () => {
    const [id, other] = [z.coerce.bigint(), BigInt(Number(ID))];
    expect(await decodeId(z.array(id), `[${ID},${other}]`, changes)).toEqual([BigInt(ID), other]);
    const renamed = z.object({ a: id }).transform(({ a }) => ({ b: a }));
    expect(await decodeId(renamed, `{"a":${ID}}`, changes)).toEqual({ b: BigInt(ID) });
  });

  test('is exact where another integer takes its place, and in padded text', async () => {
    const id = z.coerce.bigint();
    const reversed = z.array(id).transform((ids) => ids.reverse());
    const swapped = z.object({ a: id, b: id }).transform(({ a, b }) => ({ a: b, b: a }));
    const padded = id.transform((n) => String(n).padStart(20, '0'));
    expect({
      reversed: await decodeId(reversed, `[${ID},5]`, changes),
      swapped: await decodeId(swapped, `{"a":${ID},"b":5}`, changes),
      padded: await decodeId(padded, ID, changes),
    }).toEqual({ reversed: [5n, BigInt(ID)], swapped: { a: 5n, b: BigInt(ID) }, padded: `0${ID}` });
  });

  test.each([z.number(), z.bigint()])('does not make a schema change its input twice (%#)', async (id) => {
    const toCents = (line) => Object.assign(line, { price: line.price * 100 });
    const schema = z.preprocess(toCents, z.object({ id, price: z.number() }));
    expect((await decodeId(schema, `{"id":${ID},"price":5}`, changes)).price).toBe(500);
  });

  test('gets its other form in what an upcast has frozen', async () => {
    const schema = z.object({ orderId: z.number(), details: z.bigint() });
    const registry = registryOf({ version: 2, upcast: Object.freeze, schema });
    const event = await registry.decode(textOf(`{"orderId":${ID},"details":${ID}}`, changes));
    expect(event).toStrictEqual(new Placed(Number(ID), BigInt(ID)));
  });

  test('is never rounded to fit z.number()', async () => {
    await expect(decodeId(z.number(), '1234567890123456801', changes)).rejects.toMatchObject(
      refused('INVALID_EVENT', 'data'),
    );
  });

  test('stays a number for a class with no schema, if it would be written back the same', async () => {
    expect((await registryOf().decode(textOf(`{"orderId":${ID}}`, changes))).orderId).toBe(Number(ID));
  });

  test("reaches a value's schema exactly", async () => {
    const registry = registryOf().addValue(Amount, {
      name: 'amount',
      schema: z.object({ value: z.coerce.bigint() }),
    });
    const decode = (json) => registry.decode(textOf(json, { ...changes, datavalues: '$.orderId=amount' }));
    for (const id of [ID, '1234567890123456789'])
      expect((await decode(`{"orderId":{"value":${id}}}`)).orderId).toStrictEqual(new Amount(BigInt(id)));
    await expect(decode('{"orderId":{"value":1},"details":1234567890123456789}')).rejects.toThrow(
      /would change/,
    );
  });
});

test("another producer's integer is a bigint for an upcast, and for a schema that takes anything", async () => {
  const upcast = ({ id }) => ({ orderId: BigInt(id), details: id });
  const registry = registryOf({
    version: 2,
    upcast,
    schema: z.object({ orderId: z.bigint(), details: z.any() }),
  });
  expect(await registry.decode(textOf(`{"id":${ID}}`, FOREIGN))).toStrictEqual(
    new Placed(BigInt(ID), BigInt(ID)),
  );
});

test.each([
  ['no schema', undefined],
  ['z.number()', z.object({ orderId: z.number(), details: z.instanceof(Amount) })],
  ['z.any()', z.object({ orderId: z.any(), details: z.any() })],
  ['a union', z.looseObject({ orderId: z.union([z.bigint(), z.number()]) })],
])('a double that typemux wrote comes back as a number, with %s', async (_, schema) => {
  const registry = registryOf({ schema }).addValue(Amount, { name: 'amount' });
  for (const double of [2 ** 53, Number(ID), -1e20, 1e21]) {
    for (const mode of ['structured', 'binary']) {
      const event = new Placed(double, new Amount(double));
      expect(await fromHttp(registry, toHttp(registry, event, 'http://127.0.0.1/', { mode }))).toStrictEqual([
        event,
      ]);
    }
  }
});

test('a double that typemux wrote stays a number beside a bigint of the same size', async () => {
  const either = z.union([z.number(), z.bigint()]);
  const registry = registryOf({ schema: z.object({ orderId: z.bigint(), details: either }) });
  const event = new Placed(2n ** 63n, 2 ** 63);
  expect(await registry.decode(registry.encode(event))).toStrictEqual(event);
});

test('a double that typemux wrote stays a number beside a field that becomes its exact bigint', async () => {
  const registry = registryOf({
    schema: z.object({ orderId: z.string().transform(BigInt), details: z.unknown() }),
  });
  const event = await registry.decode(registry.encode(new Placed(String(2n ** 60n), 2 ** 60)));
  expect(event).toStrictEqual(new Placed(2n ** 60n, 2 ** 60));
});

/** As in big.js, the prototype is a plain object. */
function Big(text) {
  this.text = text;
}
Big.prototype = { plus() {} };
class Day extends Date {}
class Tags extends Array {
  kind = 'default';
}

test.each([
  ['a class like Big', Big, new Big('0.1'), { encode: ({ text }) => text, decode: (text) => new Big(text) }],
  ['a subclass of Date', Day, new Day(5), { encode: Number, decode: (ms) => new Day(ms) }],
  [
    'a subclass of Array',
    Tags,
    Object.assign(new Tags(), { kind: 'own' }),
    { encode: ({ kind }) => kind, decode: (kind) => Object.assign(new Tags(), { kind }) },
  ],
])('a value of %s passes a schema unchanged beside a large integer', async (_, type, value, functions) => {
  const schema = z.object({ orderId: z.number(), details: z.any() });
  const registry = registryOf({ schema }).addValue(type, { name: 'value', ...functions });
  const { details } = await registry.decode(registry.encode(new Placed(2 ** 60, value)));
  expect(Object.getPrototypeOf(details)).toBe(type.prototype);
  expect([String(details), { ...details }]).toEqual([String(value), { ...value }]);
});
