import { describe, expect, jest, test } from '@jest/globals';
import { MuxClosedError, Query, TypeMux } from 'typemux';
import { turn } from '../../support/async.js';
import { Ping } from '../../support/events.js';
import { noticesOf, throwing } from '../../support/observe.js';

class CanShip extends Query<unknown> {}
const boom = new Error('boom');

describe.each([
  ['ask', 'askAll', (value) => value],
  ['askAsync', 'askAllAsync', (value) => turn().then(() => value)],
])('%s and %s', (one, all, answer) => {
  const asking = async (mux, method, query = new CanShip()) => mux[method](query);

  test.each([false, 0, null, ''])('%p is an answer, and no later handler is called', async (value) => {
    const mux = new TypeMux();
    const later = jest.fn();
    mux.on(CanShip, () => answer(undefined));
    mux.on(CanShip, () => answer(value));
    mux.on(CanShip, later);
    expect(await asking(mux, one)).toBe(value);
    expect(later).not.toHaveBeenCalled();
  });

  test("every answer is given in order, a parent's last, and an onAny result is none", async () => {
    const mux = new TypeMux();
    expect({ one: await asking(mux, one), all: await asking(mux, all) }).toEqual({ one: undefined, all: [] });
    mux.onAny(() => 'logged');
    mux.onAny(async () => 'logged');
    mux.on(CanShip, () => answer('parent'));
    mux.child('a').on(CanShip, () => answer(undefined));
    mux.child('a').on(Query, () => answer('child'));
    expect(await asking(mux.child('a'), all)).toEqual(['child', 'parent']);
    expect(await asking(mux, one)).toBe('parent');
  });

  test.each([one, all])("%s: a handler's failure reaches the asker", async (method) => {
    const mux = new TypeMux();
    mux.on(CanShip, throwing(boom));
    mux.on(CanShip, () => true);
    await expect(asking(mux, method)).rejects.toBe(boom);
  });

  test('a non-query, a cycle and a closed mux are refused', async () => {
    const mux = new TypeMux();
    await expect(asking(mux, one, new Ping())).rejects.toThrow(/needs a Query, but got an instance of Ping/);
    await expect(asking(mux, all, CanShip)).rejects.toThrow(/Did you mean new CanShip/);
    mux.on(CanShip, () => mux[one](new CanShip()));
    await expect(asking(mux, one)).rejects.toThrow(/CanShip -> CanShip/);
    await mux.close();
    await expect(asking(mux, one)).rejects.toThrow(MuxClosedError);
  });
});

test('a promise given to ask is an error, and its rejection is still reported', async () => {
  const mux = new TypeMux();
  const errors = noticesOf(mux, 'error');
  mux.on(CanShip, () => Promise.reject(boom), { name: 'slow' });
  expect(() => mux.ask(new CanShip())).toThrow(/promise for CanShip from the handler slow.*Use askAsync/);
  await mux.drain();
  expect(errors).toMatchObject([{ error: boom }]);
});

test('an interceptor that does not return the answer does not lose it', async () => {
  const mux = new TypeMux();
  mux.on(CanShip, () => false);
  mux.use((_, next) => void next());
  expect(mux.ask(new CanShip())).toBe(false);
  mux.use(async (_, next) => void (await next()));
  expect(await mux.askAsync(new CanShip())).toBe(false);
});

test('the queries and stoppable events of another copy are recognised', async () => {
  jest.resetModules();
  const copy = await import('typemux');
  class Foreign extends copy.Query {}
  class Veto extends copy.StoppableEvent {}
  const mux = new TypeMux();
  const later = jest.fn();
  mux.on(Foreign, () => 7);
  mux.on(Veto, (event) => event.stop());
  mux.on(Veto, later);
  mux.publish(new Veto());
  expect({ answer: mux.ask(new Foreign()), laterCalls: later.mock.calls }).toEqual({
    answer: 7,
    laterCalls: [],
  });
});
