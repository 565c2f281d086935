import { expect, jest, test } from '@jest/globals';
import { MuxClosedError, publish, Recorder, TypeMux, withPublisher } from 'typemux';
import { gate, isPending } from '../../support/async.js';
import { Ping, Pong } from '../../support/events.js';
import { noticesOf } from '../../support/observe.js';
import { runScript } from '../../support/process.js';
import { notEvents } from '../../support/publisher-contract.js';

/** A mux on which Ping has turned hot. `handler` gets every Ping but those that did the heating. */
function hot(handler: (event) => unknown = () => {}, options?) {
  const mux = new TypeMux();
  mux.on(Ping, (event) => event.n >= 0 && handler(event), options);
  for (let i = 0; i < 2000; i++) mux.publish(new Ping(-1));
  return mux;
}

test('a hot route runs generated code, and still does after changes to other classes', () => {
  const stacks = [];
  const mux = hot(() => stacks.push(new Error().stack));
  mux.publish(new Ping());
  mux.on(Pong, () => {}).unsubscribe();
  mux.publish(new Ping());
  const fastPath = expect.stringMatching(/at route\d+.*\n.*HotRoutes\.deliver/);
  expect(stacks).toEqual([fastPath, fastPath]);
});

test("no text of the user's gets into it", () => {
  const generations = jest.spyOn(globalThis, 'Function');
  hot(undefined, { name: 'telltale' });
  expect(generations).toHaveBeenCalledTimes(1);
  expect(generations.mock.calls.join()).not.toMatch(/telltale|Ping/);
});

test('where code generation is forbidden, it falls back without a sound', async () => {
  const script = `
    import { TypeMux } from 'typemux';
    class Ping {}
    const mux = new TypeMux();
    let calls = 0;
    mux.on(Ping, () => calls++);
    for (let i = 0; i < 5000; i++) mux.publish(new Ping());
    console.log(calls);`;
  expect(await runScript(script, { flags: ['--disallow-code-generation-from-strings'] })).toEqual({
    code: 0,
    stdout: '5000\n',
    stderr: '',
  });
});

test('it refuses what is no event, and ignores data named constructor', () => {
  const handler = jest.fn();
  const mux = hot(handler);
  for (const [, value, message] of notEvents)
    expect(() => withPublisher(mux, publish, value)).toThrow(message);
  expect(() => mux.publish(Ping)).toThrow(/Did you mean new Ping/);
  mux.publish(Object.assign(new Ping(), { constructor: null }));
  mux.publish(Object.assign(new Pong(), { constructor: 'Ping' }));
  expect(handler).toHaveBeenCalledTimes(1);
});

test("an old-style subclass that shows its base's constructor still reaches its own handlers", () => {
  const mux = hot();
  function Legacy() {}
  Legacy.prototype = Object.create(Ping.prototype);
  const handler = jest.fn();
  mux.on(Legacy, handler);
  for (let i = 0; i < 2000; i++) mux.publish(new Ping());
  mux.publish(new Legacy());
  expect(handler).toHaveBeenCalledTimes(1);
});

test('a branching cascade ends as it does on a cold route', () => {
  let calls = 0;
  const mux = hot(() => [1, 2].forEach(() => ++calls < 10_000 && mux.publish(new Ping())));
  const errors = noticesOf(mux, 'error');
  for (const round of [1, 2]) {
    mux.publish(new Ping());
    // Each of 100 levels tries two publishes, but the deepest fails at its first.
    expect({ calls, errors: errors.length }).toEqual({ calls: 199 * round, errors: round });
  }
  expect(errors[0].error.message).toContain('Ping -> Ping');
});

test('drain waits for its handlers, a recorder sees its events, and close ends it', async () => {
  const slow = gate();
  const mux = hot(() => slow.opened);
  mux.publish(new Ping());
  expect(await isPending(mux.drain())).toBe(true);
  slow.open();
  const recorder = Recorder.attach(mux);
  mux.publish(new Ping());
  expect(recorder.events).toHaveLength(1);

  const closed = hot();
  await closed.close();
  expect(() => closed.publish(new Ping())).toThrow(MuxClosedError);
});
