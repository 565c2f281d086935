import { expect, test } from '@jest/globals';
import * as valibot from 'valibot';
import { z } from 'zod';
import { Placed, refused, registryOf, sample } from './setup.js';

class Tax {
  constructor(readonly percent) {}
}
class Line {
  constructor(readonly sku) {}
}
class Sealed {
  #content;
  constructor(content) {
    this.#content = content;
  }
  get content() {
    return this.#content;
  }
}

const tax = new Tax(19);
const consumerOf = (options?, line = {}) =>
  registryOf(options)
    .addValue(Line, { name: 'line', ...line })
    .addValue(Sealed, {
      name: 'sealed',
      encode: ({ content }) => content,
      decode: (content) => new Sealed(content),
    });
const producer = consumerOf().addValue(Tax, { name: 'tax' });
const sent = (orderId, more = {}) => producer.encode(Object.assign(new Placed(orderId), more));

const drops = {
  'a schema': { schema: z.object({ orderId: z.string() }) },
  'an upcast that picks': { version: 2, upcast: ({ orderId }) => ({ orderId }) },
  'an upcast that copies and deletes': {
    version: 2,
    upcast(data) {
      const copy = { ...data };
      delete copy.added;
      return copy;
    },
  },
  'a decode': { decode: ({ orderId }) => new Placed(orderId) },
};
const places = [
  tax,
  [{ tax }, null],
  new Map([[tax, new Set([tax])]]),
  new Line(tax),
  new Sealed(tax),
  new Sealed({ inner: new Sealed([tax]) }),
  Array.from({ length: 500 }, (_, i) => (i % 2 ? tax : null)),
];

test.each(Object.keys(drops))(
  'an unknown value does no harm in a field that is dropped by %s',
  async (name) => {
    for (const added of places)
      expect(await consumerOf(drops[name]).decode(sent('42', { added }))).toEqual(new Placed('42'));
  },
);

test('it does no harm beside a large integer', async () => {
  const consumer = consumerOf({ schema: z.object({ orderId: z.number() }) });
  expect(await consumer.decode(sent(2 ** 60, { added: tax }))).toEqual(new Placed(2 ** 60));
});

test('a schema may drop it from each item of a list, and from a known value', async () => {
  const item = z.object({ sku: z.string() });
  const orderId = z.tuple([z.array(item), z.instanceof(Line)]);
  const consumer = consumerOf({ schema: z.object({ orderId }) }, { schema: item });
  const event = await consumer.decode(sent([[{ sku: 'a', tax }], Object.assign(new Line('b'), { tax })]));
  expect(event.orderId).toStrictEqual([[{ sku: 'a' }], new Line('b')]);
});

test.each([
  ['a class that keeps every field', {}],
  ['a schema that keeps it', { schema: z.object({ orderId: z.any() }) }],
  ['a schema that refuses it', { schema: z.object({ orderId: z.string() }) }],
  ['an upcast that moves it', { version: 2, upcast: ({ orderId }) => ({ details: orderId }) }],
  ['a decode that hides it', { decode: ({ orderId }) => new Placed(new Sealed(orderId)) }],
  ['a decode that keeps all data', { decode: (data) => new Placed(data) }],
])('an unknown value fails the event for %s', async (_, options) => {
  for (const value of places) {
    await expect(consumerOf(options).decode(sent(value))).rejects.toMatchObject({
      ...refused('UNKNOWN_TYPE', 'datavalues'),
      message: expect.stringContaining('"tax"'),
    });
  }
});

test.each([
  ['an upcast', { version: 2, upcast: ({ orderId }) => ({ orderId: orderId.percent }) }],
  ['a schema', { schema: z.object({ orderId: z.object({ percent: z.number() }) }) }],
  [
    'a schema with a fallback',
    { schema: valibot.object({ orderId: valibot.fallback(valibot.string(), '') }) },
  ],
  [
    'an upcast that catches the error',
    {
      version: 2,
      upcast({ orderId }) {
        try {
          return { orderId: orderId.percent };
        } catch {
          return { orderId: 0 };
        }
      },
    },
  ],
])('an unknown value fails the event if it is read by %s', async (_, options) => {
  await expect(consumerOf(options).decode(sent(tax))).rejects.toMatchObject(
    refused('UNKNOWN_TYPE', 'datavalues'),
  );
});

test('another refusal of the data is named too, and stays one that an outbox retries', async () => {
  await expect(consumerOf(drops['a schema']).decode(sent(42, { added: tax }))).rejects.toMatchObject({
    ...refused('UNKNOWN_TYPE', 'datavalues'),
    message: expect.stringContaining('data.orderId: '),
    cause: refused('INVALID_EVENT', 'data'),
  });
});

test('a name in a later syntax fails the event, wherever its path leads', async () => {
  await expect(consumerOf().decode(sample({ datavalues: '$.**=line!' }))).rejects.toMatchObject(
    refused('UNKNOWN_TYPE', 'datavalues'),
  );
});
