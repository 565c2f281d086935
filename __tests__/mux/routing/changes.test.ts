import { getEventListeners } from 'node:events';
import { describe, expect, jest, test } from '@jest/globals';
import { TypeMux } from 'typemux';
import { gate } from '../../support/async.js';
import { OrderEvent, OrderPlaced, Ping, Pong } from '../../support/events.js';

describe.each([
  ['publish', (mux, event) => mux.publish(event)],
  ['serial', (mux, event) => mux.publishAsync(event)],
  ['parallel', (mux, event) => mux.publishAsync(event, { mode: 'parallel' })],
  ['isolated', (mux, event) => mux.publishAsync(event, { mode: 'isolated' })],
])('rule 4: changes during delivery (%s)', (_, send) => {
  test('a handler added misses the event in flight', async () => {
    const mux = new TypeMux();
    const added = jest.fn();
    mux.once(Ping, () => mux.on(Ping, added));
    await send(mux, new Ping(1));
    await send(mux, new Ping(2));
    expect(added.mock.calls).toEqual([[new Ping(2)]]);
  });

  test('a handler removed is not called, and the ones after it are', async () => {
    const mux = new TypeMux();
    const [removed, kept] = [jest.fn(), jest.fn()];
    mux.on(OrderPlaced, () => mux.off(OrderEvent, removed));
    mux.on(OrderEvent, removed);
    mux.on(OrderPlaced, kept);
    await send(mux, new OrderPlaced());
    expect(removed).not.toHaveBeenCalled();
    expect(kept).toHaveBeenCalledTimes(1);
  });

  test('once runs once under nested publishing', async () => {
    const mux = new TypeMux();
    const handler = jest.fn(() => send(mux, new Pong()));
    mux.on(Ping, ({ n }) => n === 0 && send(mux, new Ping(1)));
    mux.once([Ping, Pong], handler);
    await send(mux, new Ping(0));
    expect(handler.mock.calls).toEqual([[new Ping(1)]]);
  });

  test('once runs once under concurrent publishing', async () => {
    const mux = new TypeMux();
    const slow = gate();
    const handler = jest.fn();
    mux.on(Ping, () => slow.opened);
    mux.on(Ping, handler, { once: true });
    const sending = [send(mux, new Ping()), send(mux, new Ping())];
    slow.open();
    await Promise.all(sending);
    expect(handler).toHaveBeenCalledTimes(1);
  });
});

describe('rule 4: subscriptions', () => {
  test('one function added twice runs twice, and off removes both', () => {
    const mux = new TypeMux();
    const handler = jest.fn();
    mux.on(Ping, handler);
    mux.on(Ping, handler);
    mux.publish(new Ping());
    expect(mux.off(Ping, handler)).toBe(true);
    mux.publish(new Ping());
    expect(handler).toHaveBeenCalledTimes(2);
    expect(mux.off(Ping, handler)).toBe(false);
  });

  test('off removes by any name that handlerNames shows, from that class alone', () => {
    const mux = new TypeMux();
    mux.on([Ping, Pong], () => {}, { name: 'both' });
    mux.on(Ping, function reply() {});
    expect({
      both: mux.off(Ping, 'both'),
      reply: mux.off(Ping, 'reply'),
      other: mux.off(Ping, 'other'),
    }).toEqual({ both: true, reply: true, other: false });
    expect({ ping: mux.handlerNames(Ping), pong: mux.handlerNames(Pong) }).toEqual({
      ping: [],
      pong: ['both'],
    });
  });

  test('a used name replaces that handler, and the old handle cannot remove the new one', () => {
    const mux = new TypeMux();
    const ran = [];
    const old = mux.on(Ping, () => ran.push('old'), { name: 'mail' });
    mux.on(Pong, () => ran.push('other class'), { name: 'mail' });
    mux.on(Ping, () => ran.push('new'), { name: 'mail' });
    old.unsubscribe();
    mux.publish(new Ping());
    mux.publish(new Pong());
    expect(ran).toEqual(['new', 'other class']);
  });

  test("a function's own name neither replaces nor is replaced", () => {
    const mux = new TypeMux();
    mux.on(Ping, function mail() {});
    mux.on(Ping, () => {}, { name: 'mail' });
    mux.on(Ping, function mail() {});
    expect(mux.handlerNames(Ping)).toEqual(['mail', 'mail', 'mail']);
  });

  test('unsubscribing twice is harmless, also by dispose and without the object', () => {
    const mux = new TypeMux();
    const handler = jest.fn();
    const subscription = mux.on(Ping, handler);
    mux.on(Ping, handler);
    subscription[Symbol.dispose]();
    const { unsubscribe } = subscription;
    unsubscribe();
    mux.publish(new Ping());
    expect(handler).toHaveBeenCalledTimes(1);
  });

  test('an aborted signal registers nothing, and replaces nothing', () => {
    const mux = new TypeMux();
    const kept = jest.fn();
    mux.on(Ping, kept, { name: 'x' });
    mux.on(Ping, () => {}, { name: 'x', signal: AbortSignal.abort() }).unsubscribe();
    mux.publish(new Ping());
    expect(kept).toHaveBeenCalledTimes(1);
    expect(mux.handlerNames(Ping)).toEqual(['x']);
  });

  test('abort unsubscribes all handlers of a signal, which share one listener', () => {
    const mux = new TypeMux();
    const controller = new AbortController();
    for (let i = 0; i < 20; i++) mux.on(Ping, () => {}, { signal: controller.signal });
    expect(getEventListeners(controller.signal, 'abort')).toHaveLength(1);
    controller.abort();
    expect(mux.wants(Ping)).toBe(false);
  });

  test.each([
    ['unsubscribe', (_, subscription) => subscription.unsubscribe()],
    ['off', (mux) => mux.off(Ping, 'x') && mux.off(Pong, 'x')],
    ['once', (mux) => mux.publish(new Ping())],
    ['replacement', (mux) => mux.on([Ping, Pong], () => {}, { name: 'x' })],
  ])('%s leaves no abort listener', (_, end) => {
    const mux = new TypeMux();
    const { signal } = new AbortController();
    const subscription = mux.once([Ping, Pong], () => {}, { signal, name: 'x' });
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    end(mux, subscription);
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });
});
