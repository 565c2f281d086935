import { describe, expect, jest, test } from '@jest/globals';
import { CascadeError, TypeMux } from 'typemux';
import { turn } from '../../support/async.js';
import { Ping, Pong } from '../../support/events.js';
import { captureStderr, noticesOf } from '../../support/observe.js';

describe('rule 7: runaway cascades end', () => {
  test('100 nested publishes are allowed, and the next is not', () => {
    const mux = new TypeMux();
    const errors = noticesOf(mux, 'error');
    mux.on(Ping, ({ n }) => n > 1 && mux.publish(new Ping(n - 1)));
    mux.publish(new Ping(100));
    expect(errors).toEqual([]);
    mux.publish(new Ping(101));
    expect(errors).toHaveLength(1);
  });

  test('the error names the cycle, also one through two muxes', () => {
    const [left, right] = [new TypeMux(), new TypeMux()];
    const errors = noticesOf(right, 'error');
    left.on(Ping, () => right.publish(new Pong()));
    right.on(Pong, () => left.publish(new Ping()));
    left.publish(new Ping());
    expect(errors[0].error).toBeInstanceOf(CascadeError);
    expect(errors[0].error).toMatchObject({ name: 'CascadeError', code: 'TYPEMUX_CASCADE' });
    expect(errors[0].error.message).toContain('publishes: Ping -> Pong -> Ping.');
  });

  test.each([
    ['publish', (mux) => mux.publish(new Ping())],
    ['publish in an async handler', async (mux) => mux.publish(new Ping())],
    ['isolated publishAsync', (mux) => mux.publishAsync(new Ping(), { mode: 'isolated' })],
  ])('a branching cascade of %s stops promptly, with one error', async (_, send) => {
    const mux = new TypeMux();
    const errors = noticesOf(mux, 'error');
    let calls = 0;
    for (let i = 0; i < 3; i++) mux.on(Ping, () => ++calls < 10_000 && send(mux));
    await send(mux);
    await mux.drain();
    expect(calls).toBe(300);
    expect(errors.map(({ error }) => error.name)).toEqual(['CascadeError']);
  });

  test('handlers that swallow the error do not keep it going', () => {
    const mux = new TypeMux();
    let calls = 0;
    mux.on(Ping, () => {
      for (let i = 0; i < 2 && ++calls < 10_000; i++) {
        try {
          mux.publish(new Ping());
        } catch {
          continue;
        }
      }
    });
    mux.publish(new Ping());
    expect(calls).toBe(200);
  });

  test('a serial publishAsync rejects with it', async () => {
    const mux = new TypeMux();
    mux.on(Ping, () => mux.publishAsync(new Ping()));
    await expect(mux.publishAsync(new Ping())).rejects.toThrow(CascadeError);
  });

  test('a cycle through a notice listener ends too', () => {
    const printed = captureStderr();
    const mux = new TypeMux();
    for (let i = 0; i < 2; i++) mux.notices.on('unhandled', () => mux.publish(new Ping()));
    mux.publish(new Ping());
    expect(printed).toEqual([expect.stringContaining('Ping -> Ping')]);
  });

  test('the mux works afterwards, and reports the next cascade', () => {
    const mux = new TypeMux();
    const errors = noticesOf(mux, 'error');
    const pong = jest.fn();
    mux.on(Ping, () => mux.publish(new Ping()));
    mux.on(Pong, pong);
    mux.publish(new Ping());
    mux.publish(new Pong());
    mux.publish(new Ping());
    expect({ pongs: pong.mock.calls.length, errors: errors.length }).toEqual({ pongs: 1, errors: 2 });
  });

  test('publishes after an await are not nested', async () => {
    const mux = new TypeMux();
    let calls = 0;
    mux.on(Ping, async () => {
      await null;
      if (++calls < 500) await mux.publishAsync(new Ping());
    });
    await mux.publishAsync(new Ping());
    expect(calls).toBe(500);
  });
});

test.each(['publish', 'publishAsync'])(
  'a runaway cascade in %s leaves an unrelated handler working',
  async (method) => {
    class Start {}
    const mux = new TypeMux();
    const errors = noticesOf(mux, 'error');
    let pongs = 0;
    mux.on(Ping, () => mux.publish(new Ping()));
    mux.on(Pong, () => void pongs++);
    mux.on(Start, () => mux.publish(new Ping()));
    mux.on(Start, () => mux.publish(new Pong()));
    mux.on(Start, turn);
    mux.on(Start, () => mux.publish(new Pong()));
    await mux[method](new Start());
    expect({ pongs, errors: errors.map(({ error }) => error.name) }).toEqual({
      pongs: 2,
      errors: ['CascadeError'],
    });
  },
);
