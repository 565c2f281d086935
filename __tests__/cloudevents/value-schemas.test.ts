import { describe, expect, test } from '@jest/globals';
import { transformSync } from 'esbuild';
import * as valibot from 'valibot';
import { z } from 'zod';
import { addMoney, Money } from '../../examples/recipes/value-migration.js';
import { captureWarnings } from '../support/observe.js';
import { Placed, refused, registryOf, sample } from './setup.js';

const fields = z.object({ amount: z.number(), currency: z.string() });
const withMoney = (event = {}, value = {}, type = Money) =>
  registryOf(event).addValue(type, { name: 'money', ...value });
const stored = (orderId) => sample({ datavalues: '$.orderId=money', data: { orderId } });
const five = new Money(5, 'EUR');

describe("an event's object schema over a value", () => {
  test.each([
    ['a field', five, fields, 'Placed.orderId'],
    [
      'a list',
      [null, { price: five }],
      z.array(z.object({ price: fields }).nullable()),
      'Placed.orderId[1].price',
    ],
    ['a Map', new Map([['a', five]]), z.map(z.string(), fields), 'Placed.orderId[0][1]'],
  ])('gets one warning, in %s', async (_, value, orderId, path) => {
    const [warnings, registry] = [captureWarnings(), withMoney({ schema: z.object({ orderId }) })];
    const encoded = registry.encode(new Placed(value));
    await registry.decode(encoded).then(() => registry.decode(encoded));
    expect(warnings).toEqual([expect.stringContaining(`turns the Money at ${path} into a plain object`)]);
  });

  test.each([
    ['checks the class', { schema: z.object({ orderId: z.instanceof(Money) }) }],
    [
      'builds the value again',
      { schema: z.object({ orderId: fields.transform((m) => new Money(m.amount, m.currency)) }) },
    ],
    [
      'has a decode',
      {
        schema: z.object({ orderId: fields }),
        decode: ({ orderId: m }) => new Placed(new Money(m.amount, m.currency)),
      },
    ],
  ])('gets none if it %s', async (_, options) => {
    const warnings = captureWarnings();
    const { orderId } = await withMoney(options).decode(stored({ ...five }));
    expect({ orderId, warnings }).toStrictEqual({ orderId: five, warnings: [] });
  });
});

describe("a value's schema", () => {
  test.each([
    ['zod', fields],
    ['an asynchronous one', valibot.objectAsync({ amount: valibot.number(), currency: valibot.string() })],
  ])('checks the stored data: %s', async (_, schema) => {
    const registry = withMoney({}, { schema });
    expect((await registry.decode(stored({ ...five, extra: 1 }))).orderId).toStrictEqual(five);
    await expect(registry.decode(stored({ currency: 'EUR' }))).rejects.toMatchObject({
      ...refused('INVALID_EVENT', 'data'),
      message: expect.stringContaining('does not fit the schema of money. data.amount: '),
    });
  });

  test('gets inner values as instances, and runs before decode', async () => {
    const schema = z.bigint().transform(Number);
    const registry = withMoney(
      {},
      { schema, encode: (m) => BigInt(m.amount), decode: (n) => new Money(n, 'EUR') },
    );
    expect((await registry.decode(registry.encode(new Placed(five)))).orderId).toStrictEqual(five);
  });

  test('may give the instance itself', async () => {
    const schema = fields.transform(({ amount, currency }) => new Money(amount, currency));
    expect((await withMoney({}, { schema }).decode(stored({ ...five }))).orderId).toStrictEqual(five);
  });

  test('warns if it drops a field of the class', async () => {
    const warnings = captureWarnings();
    await withMoney({}, { schema: z.object({ amount: z.number() }) }).decode(stored({ ...five }));
    expect(warnings).toEqual([expect.stringContaining('The schema of money drops currency')]);
  });

  test.each([
    ['a getter', 'get total() { return 1; } text() { return `${this.total}`; }'],
    ['a variable', 'sum() { const total = 1; return { total }; }'],
    ['a parameter', 'static from({ total }) {}'],
  ])('may drop a field that is only %s in the class', async (_, members) => {
    const [warnings, type] = [captureWarnings(), new Function(`return class { amount; ${members} }`)()];
    await withMoney({}, { schema: z.object({ amount: z.number() }) }, type).decode(
      stored({ amount: 1, total: 1 }),
    );
    expect(warnings).toEqual([]);
  });

  test('must be a Standard Schema', () => {
    expect(() => withMoney({}, { schema: {} })).toThrow(/addValue.*Standard Schema/);
  });
});

describe('a renamed field of a value', () => {
  const old = stored({ cents: 5, currency: 'EUR' });

  const source = 'class Money { amount = 0; currency = ""; }';
  test.each([
    ['as written', Money],
    [
      'as esbuild lowers it',
      new Function(`${transformSync(source, { target: 'es2019' }).code}; return Money`)(),
    ],
  ])('gets one warning, %s', async (_, type) => {
    const [warnings, registry] = [captureWarnings(), withMoney({}, {}, type)];
    await registry.decode(old).then(() => registry.decode(old));
    expect(warnings).toEqual([expect.stringContaining('A stored money lacks amount, and has "cents"')]);
  });

  test("is converted by the manual's schema, which takes the current shape too", async () => {
    const registry = registryOf();
    addMoney(registry);
    for (const input of [old, stored({ ...five })])
      expect((await registry.decode(input)).orderId).toStrictEqual(five);
  });

  class Assigned {
    constructor(props) {
      Object.assign(this, props);
    }
    remember() {
      this.cache = 1;
    }
  }
  class Destructured {
    constructor(props) {
      ({ city: this.city, zip: this.zip } = props);
      this.note = props.note;
    }
  }
  test.each([
    ['a field that a destructuring sets', Destructured, { city: 'Oslo' }],
    ['a missing field', Money, { amount: 5 }],
    ['a further field', Money, { ...five, note: '' }],
    ['fields that the source does not show', Assigned, { cents: 5 }],
  ])('is not suspected for %s', async (_, type, data) => {
    const warnings = captureWarnings();
    await withMoney({}, {}, type).decode(stored(data));
    expect(warnings).toEqual([]);
  });
});
