import { getEventListeners } from 'node:events';
import { describe, expect, jest, test } from '@jest/globals';
import { MuxClosedError, TypeMux } from 'typemux';
import { gate, isPending, turn } from '../../support/async.js';
import { Ping, Pong } from '../../support/events.js';

describe('rule 8: drain', () => {
  test.each(['publish', 'publishAsync'])(
    'waits for handlers of %s, and those started meanwhile',
    async (method) => {
      const mux = new TypeMux();
      const [first, second] = [gate(), gate()];
      mux.on(Ping, () => first.opened.then(() => mux.publish(new Pong())));
      mux.on(Pong, () => second.opened);
      mux[method](new Ping());
      const draining = mux.drain();
      expect(await isPending(draining)).toBe(true);
      first.open();
      expect(await isPending(draining)).toBe(true);
      second.open();
      await draining;
    },
  );

  test('resolves on an idle mux, which stays open', async () => {
    const mux = new TypeMux();
    await mux.drain();
    expect(() => mux.publish(new Ping())).not.toThrow();
  });

  test('called from a synchronous handler, it waits for the later handlers', async () => {
    const mux = new TypeMux();
    const slow = gate();
    let draining;
    mux.on(Ping, () => void (draining = mux.drain()));
    mux.on(Ping, () => slow.opened);
    mux.publish(new Ping());
    expect(await isPending(draining)).toBe(true);
    slow.open();
    await draining;
  });
});

describe('rule 8: close', () => {
  test('refuses new work from that moment', async () => {
    const mux = new TypeMux();
    mux.on(Ping, () => {});
    mux.publish(new Ping());
    const closing = mux.close();
    expect(() => mux.publish(new Ping())).toThrow(MuxClosedError);
    expect(() => mux.on(Ping, () => {})).toThrow(MuxClosedError);
    expect(() => mux.use((_, next) => next())).toThrow(MuxClosedError);
    await expect(mux.publishAsync(new Ping())).rejects.toMatchObject({
      name: 'MuxClosedError',
      code: 'TYPEMUX_CLOSED',
    });
    await closing;
  });

  test('lets a running delivery reach its later handlers, and may be called twice', async () => {
    const mux = new TypeMux();
    const slow = gate();
    const later = jest.fn();
    mux.on(Ping, () => slow.opened);
    mux.on(Ping, later);
    const publishing = mux.publishAsync(new Ping());
    const closings = [mux.close(), mux[Symbol.asyncDispose]()];
    expect(await isPending(Promise.race(closings))).toBe(true);
    slow.open();
    await Promise.all(closings);
    expect(later).toHaveBeenCalledTimes(1);
    await publishing;
    await mux.close();
  });

  test('its signal bounds the wait', async () => {
    const mux = new TypeMux();
    const controller = new AbortController();
    mux.on(Ping, () => gate().opened);
    mux.publish(new Ping());
    const closing = mux.close({ signal: controller.signal });
    await turn();
    controller.abort('enough');
    await expect(closing).rejects.toBe('enough');
    expect(getEventListeners(controller.signal, 'abort')).toEqual([]);
    expect(() => mux.publish(new Ping())).toThrow(MuxClosedError);
  });

  test('drain, then close, delivers what running handlers publish', async () => {
    const mux = new TypeMux();
    const pong = jest.fn();
    mux.on(Ping, () => turn().then(() => mux.publish(new Pong())));
    mux.on(Pong, pong);
    mux.publish(new Ping());
    await mux.drain();
    await mux.close();
    expect(pong).toHaveBeenCalledTimes(1);
  });

  test('a handler that awaits close waits for itself, until the signal ends the wait', async () => {
    const mux = new TypeMux();
    const controller = new AbortController();
    mux.on(Ping, () => mux.close({ signal: controller.signal }));
    const publishing = mux.publishAsync(new Ping());
    expect(await isPending(publishing)).toBe(true);
    controller.abort('stuck');
    await expect(publishing).rejects.toBe('stuck');
  });
});
