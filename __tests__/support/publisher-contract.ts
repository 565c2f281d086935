import { runInNewContext } from 'node:vm';
import { describe, expect, test } from '@jest/globals';
import { OrderPlaced, Ping, Pong } from './events.js';

export const notEvents: [string, unknown, RegExp][] = [
  ['a plain object', { type: 'x' }, /got a plain object, not a class instance.*new MyEvent/],
  ['an object with no prototype', Object.create(null), /got a plain object/],
  ['JSON with a constructor field', JSON.parse('{"constructor":{"name":"Ping"}}'), /got a plain object/],
  ['an array', [new Ping()], /got an array.*one by one/],
  ['a string', 'order.placed', /got the string "order.placed"/],
  ['a number', 7, /got the number 7/],
  ['a symbol', Symbol('s'), /got the symbol/],
  ['null', null, /got null/],
  ['undefined', undefined, /got undefined/],
  ['a function', () => {}, /got a function/],
  ['a promise', Promise.resolve(new Ping()), /got a promise.*Await it/],
  ['the class', OrderPlaced, /got the class OrderPlaced, not an instance. Did you mean new OrderPlaced/],
  ["another realm's object", runInNewContext('({})'), /got a plain object/],
  ["another realm's array", runInNewContext('[]'), /got an array/],
  ["another realm's promise", runInNewContext('Promise.resolve()'), /got a promise/],
];

/**
 * What every Publisher promises. `use(body)` calls `body` with a fresh publisher, and resolves with the
 * events that came out at its far end.
 */
export function publisherContract(name, use: (body: (publisher) => unknown) => Promise<readonly object[]>) {
  describe(`${name} as a Publisher`, () => {
    test('passes on the very events, once each and in order', async () => {
      const sent = [new Ping(1), new Pong(), Object.freeze(new Ping(2)), new RangeError('an event too')];
      const received = await use(async (publisher) => {
        expect(publisher.publish(sent[0])).toBeUndefined();
        await expect(publisher.publishAsync(sent[1])).resolves.toBeUndefined();
        publisher.publish(sent[2]);
        await publisher.publishAsync(sent[3], { mode: 'isolated' });
      });
      expect(received.map((event) => sent.indexOf(event))).toEqual([0, 1, 2, 3]);
    });

    test("takes an instance of another realm's class", async () => {
      const event = runInNewContext('new (class Foreign {})');
      expect(await use((publisher) => publisher.publish(event))).toHaveLength(1);
    });

    test.each(notEvents)('refuses %s', async (_, value, message) => {
      const received = await use(async (publisher) => {
        expect(() => publisher.publish(value)).toThrow(TypeError);
        expect(() => publisher.publish(value)).toThrow(message);
        await expect(publisher.publishAsync(value)).rejects.toThrow(message);
      });
      expect(received).toEqual([]);
    });

    test('rejects wrong options and an aborted signal, and takes nothing', async () => {
      const reason = new Error('too late');
      const received = await use(async (publisher) => {
        const send = (options) => publisher.publishAsync(new Ping(), options);
        await expect(send({ mode: 'fast' })).rejects.toThrow(/'serial', 'parallel', 'isolated'/);
        await expect(send({ mod: 'serial' })).rejects.toThrow(/no option "mod"/);
        await expect(send({ signal: new AbortController() })).rejects.toThrow(/pass its .signal/);
        await expect(send({ signal: AbortSignal.abort(reason) })).rejects.toBe(reason);
      });
      expect(received).toEqual([]);
    });

    test('wants a class that someone would get', async () => {
      await use((publisher) => expect(publisher.wants?.(Ping) ?? true).toBe(true));
    });
  });
}
