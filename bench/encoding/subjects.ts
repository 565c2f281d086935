import { deepStrictEqual } from 'node:assert';
import { SuperJSON } from 'superjson';
import * as current from 'typemux/cloudevents';
import { release } from '../../__tests__/support/build-release.js';

class Money {
  constructor(
    readonly cents: number,
    readonly currency: string,
  ) {}
}

class Sku {
  constructor(readonly code: string) {}
}

class OrderPlaced {
  constructor(
    readonly orderId: string,
    readonly placedAt: Date,
    readonly total: Money,
    readonly lines: readonly object[],
  ) {}
}

class OrderPaid {
  constructor(
    readonly orderId: string,
    readonly cents: number,
    readonly currency: string,
  ) {}
}

/** Text in both directions, which is what a queue or a request holds. */
interface Codec {
  encode(event: object): string;
  decode(text: string): unknown;
}

function codecOf(registry: current.EventRegistry): Codec {
  return {
    encode: (event) => JSON.stringify(registry.encode(event)),
    decode: (text) => registry.decode(text),
  };
}

const plainRegistry = ({ EventRegistry }: typeof current): current.EventRegistry =>
  new EventRegistry({ source: '/shop' }).add(OrderPaid, { type: 'shop.order.paid' });

const codecs: Record<string, () => Codec | Promise<Codec>> = {
  typemux: () =>
    codecOf(
      plainRegistry(current)
        .add(OrderPlaced, { type: 'shop.order.placed' })
        .addValue(Money, { name: 'money' })
        .addValue(Sku, { name: 'sku' }),
    ),
  superjson() {
    const json = new SuperJSON();
    for (const type of [OrderPlaced, Money, Sku]) json.registerClass(type);
    return { encode: (event) => json.stringify(event), decode: (text) => json.parse(text) };
  },
  'version 0.1.0': async () => codecOf(plainRegistry((await release('0.1.0')) as typeof current)),
};

function orderOf(extraOf: (index: number) => object): () => object {
  const lines = Array.from({ length: 100 }, (_, i) => ({
    sku: new Sku(`A-${i}`),
    quantity: (i % 5) + 1,
    price: new Money(100 + i, 'EUR'),
    ...extraOf(i),
  }));
  const [placedAt, total] = [new Date('2030-01-31T09:30Z'), new Money(44_850, 'EUR')];
  return () => new OrderPlaced('42', placedAt, total, lines);
}

/** Each call makes a new event, because only its first encoding makes an id and a time. */
const events: Record<string, () => object> = {
  order: orderOf(() => ({})),
  'order with nulls': orderOf((i) => ({ discount: i % 10 === 0 ? null : new Money(i, 'EUR') })),
  'plain event': () => new OrderPaid('42', 44_850, 'EUR'),
};

/** Gives the operation to time. It throws unless the event comes back equal. */
export async function prepare(codecName: string, eventName: string, work: string): Promise<() => unknown> {
  const [codec, newEvent] = [await codecs[codecName]?.(), events[eventName]];
  if (!codec || !newEvent) throw new Error(`There is no subject ${codecName} or no event ${eventName}.`);
  const text = codec.encode(newEvent());
  deepStrictEqual(await codec.decode(text), newEvent());
  return work === 'encode' ? () => codec.encode(newEvent()) : () => codec.decode(text);
}
