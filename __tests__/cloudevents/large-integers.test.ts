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
    const property = fc.asyncProperty(integer, fc.constantFrom('', '.0'), async (id, fraction) =>
      expect(await decodeId(z.coerce.bigint(), `${id}${fraction}`, changes)).toBe(id),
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
    const text = textOf(`{"orderId":{"value":${ID}}}`, { ...changes, datavalues: '$.orderId=amount' });
    expect((await registry.decode(text)).orderId).toStrictEqual(new Amount(BigInt(ID)));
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
