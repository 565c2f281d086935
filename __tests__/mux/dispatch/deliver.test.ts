import { describe, expect, jest, test } from '@jest/globals';
import { TypeMux } from 'typemux';
import { gate, isPending, turn } from '../../support/async.js';
import { Ping } from '../../support/events.js';
import { captureStderr, noticesOf, throwing } from '../../support/observe.js';
import { runScript } from '../../support/process.js';

const boom = new Error('boom');

describe('rule 5: publish tells', () => {
  test('it calls every handler before it returns, and waits for no promise', () => {
    const mux = new TypeMux();
    const second = jest.fn();
    mux.on(Ping, () => gate().opened);
    mux.on(Ping, second);
    expect(mux.publish(new Ping())).toBeUndefined();
    expect(second).toHaveBeenCalledTimes(1);
  });

  test('throws and rejections go to the error notice, and stop nothing', async () => {
    const mux = new TypeMux();
    const errors = noticesOf(mux, 'error');
    const last = jest.fn();
    mux.on(Ping, throwing(boom), { name: 'throws' });
    mux.on(Ping, () => Promise.reject(undefined), { name: 'rejects' });
    mux.on(Ping, () => ({ then: (_, reject) => reject('no') }), { name: 'thenable' });
    mux.on(Ping, last);
    const event = new Ping();
    mux.publish(event);
    expect(last).toHaveBeenCalledTimes(1);
    await mux.drain();
    expect(errors).toEqual([
      { error: boom, event, handlerName: 'throws' },
      { error: undefined, event, handlerName: 'rejects' },
      { error: 'no', event, handlerName: 'thenable' },
    ]);
  });

  test('with no listener a failure is printed with its stack, class and handler, and the process lives', async () => {
    const { code, stdout, stderr } = await runScript(`
      import { TypeMux } from 'typemux';
      class OrderPlaced {}
      const mux = new TypeMux();
      mux.on(OrderPlaced, async function sendReceipt() { throw new Error('SMTP is down'); });
      mux.publish(new OrderPlaced());
      await mux.drain();
      setImmediate(() => console.log('alive'));
    `);
    expect(stderr).toMatch(
      /handler sendReceipt failed on OrderPlaced\nError: SMTP is down\n +at sendReceipt/,
    );
    expect({ code, stdout }).toEqual({ code: 0, stdout: 'alive\n' });
  });

  test('a failure is printed again once the last listener has left', () => {
    const printed = captureStderr();
    const mux = new TypeMux();
    const listener = jest.fn();
    mux.on(Ping, throwing(boom));
    mux.notices.on('*', listener);
    mux.publish(new Ping());
    expect(listener).toHaveBeenCalledWith('error', expect.objectContaining({ error: boom }));
    expect(printed).toEqual([]);
    mux.notices.off('*', listener);
    mux.publish(new Ping());
    expect(printed).toEqual([expect.stringContaining('boom')]);
  });

  test.each([
    ['throws', throwing(new Error('listener broke'))],
    ['rejects', () => Promise.reject(new Error('listener broke'))],
  ])('a notice listener that %s breaks nothing, and both failures are printed', async (_, listener) => {
    const printed = captureStderr();
    const mux = new TypeMux();
    const last = jest.fn();
    mux.notices.on('error', listener);
    const errors = noticesOf(mux, 'error');
    mux.on(Ping, throwing(boom));
    mux.on(Ping, last);
    mux.publish(new Ping());
    await turn();
    expect({ errors: errors.length, lastCalls: last.mock.calls.length }).toEqual({ errors: 1, lastCalls: 1 });
    expect(printed).toEqual([expect.stringContaining('listener broke'), expect.stringContaining('boom')]);
  });

  test('an error that cannot be inspected is still reported', () => {
    const printed = captureStderr();
    const mux = new TypeMux();
    mux.on(Ping, throwing({ [Symbol.for('nodejs.util.inspect.custom')]: throwing(boom) }), { name: 'odd' });
    mux.publish(new Ping());
    expect(printed).toEqual([expect.stringContaining('handler odd failed on Ping')]);
  });
});

describe('rule 6: publishAsync waits', () => {
  test.each([undefined, 'serial', 'isolated'])('mode %s runs one handler at a time', async (mode) => {
    const mux = new TypeMux();
    const [first, second] = [gate(), gate()];
    const next = jest.fn(() => second.opened);
    mux.on(Ping, () => first.opened);
    mux.on(Ping, next);
    const publishing = mux.publishAsync(new Ping(), { mode });
    await turn();
    expect(next).not.toHaveBeenCalled();
    first.open();
    expect(await isPending(publishing)).toBe(true);
    expect(next).toHaveBeenCalledTimes(1);
    second.open();
    await publishing;
  });

  test.each([throwing(boom), () => Promise.reject(boom)])(
    'serial: the first failure stops the rest and rejects with that very error (%#)',
    async (failing) => {
      const mux = new TypeMux();
      const errors = noticesOf(mux, 'error');
      const later = jest.fn();
      mux.on(Ping, failing);
      mux.on(Ping, later);
      await expect(mux.publishAsync(new Ping())).rejects.toBe(boom);
      expect({ laterCalls: later.mock.calls, errors }).toEqual({ laterCalls: [], errors: [] });
    },
  );

  test('parallel: all start, all settle, and failures reject as one AggregateError', async () => {
    const mux = new TypeMux();
    const slow = gate();
    const other = new Error('other');
    const last = jest.fn();
    mux.on(Ping, () => slow.opened, { name: 'slow' });
    mux.on(Ping, throwing(boom), { name: 'quick' });
    mux.on(Ping, last);
    const publishing = mux.publishAsync(new Ping(), { mode: 'parallel' });
    expect(last).toHaveBeenCalledTimes(1);
    expect(await isPending(publishing)).toBe(true);
    slow.fail(other);
    const error = await publishing.catch((error) => error);
    expect(error).toBeInstanceOf(AggregateError);
    expect(error.errors).toEqual([other, boom]);
    expect(error.message).toContain('Ping: slow, quick');
  });

  test('isolated: failures go to the error notice, and it resolves', async () => {
    const mux = new TypeMux();
    const errors = noticesOf(mux, 'error');
    mux.on(Ping, () => Promise.reject(boom), { name: 'a' });
    mux.on(Ping, throwing(boom), { name: 'b' });
    await mux.publishAsync(new Ping(), { mode: 'isolated' });
    expect(errors.map(({ handlerName }) => handlerName)).toEqual(['a', 'b']);
  });

  test.each(['serial', 'parallel', 'isolated'])(
    '%s: an abort rejects before the next handler',
    async (mode) => {
      const mux = new TypeMux();
      const controller = new AbortController();
      const later = jest.fn();
      mux.on(Ping, () => controller.abort(boom));
      mux.once(Ping, later);
      await expect(mux.publishAsync(new Ping(), { mode, signal: controller.signal })).rejects.toBe(boom);
      expect(later).not.toHaveBeenCalled();
      expect(mux.handlerNames(Ping)).toHaveLength(2);
    },
  );

  test('parallel: a failure beside an abort is not lost', async () => {
    const mux = new TypeMux();
    const errors = noticesOf(mux, 'error');
    const controller = new AbortController();
    mux.on(Ping, throwing(boom));
    mux.on(Ping, () => controller.abort('stop'));
    mux.on(Ping, () => {});
    await expect(mux.publishAsync(new Ping(), { mode: 'parallel', signal: controller.signal })).rejects.toBe(
      'stop',
    );
    expect(errors.map(({ error }) => error)).toEqual([boom]);
  });
});
