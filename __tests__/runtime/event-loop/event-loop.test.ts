import { once } from 'node:events';
import { describe, expect, jest, test } from '@jest/globals';
import { publish, publishAsync, Recorder, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { AfterEvent, BeforeEvent, EventLoop, Exit, Init } from 'typemux/runtime';
import { gate, isPending, turn } from '../../support/async.js';
import { Ping, Pong } from '../../support/events.js';
import { captureWarnings, noticesOf, throwing } from '../../support/observe.js';

class Render {}
const boom = new Error('boom');

function setUp(options?) {
  const mux = new TypeMux();
  const recorder = Recorder.attach(mux);
  const loop = new EventLoop(mux, options);
  const names = () => recorder.events.map((event) => event.constructor.name).join(' ');
  const finish = () => loop.enqueue(() => loop.exit());
  return { mux, recorder, loop, names, finish };
}

test('it delivers the phases around each event and action, and queues what handlers publish', async () => {
  const { mux, recorder, loop, names, finish } = setUp({ phases: [Render] });
  mux.on(Ping, () => publishAsync(new Pong()));
  mux.on(Pong, finish);
  loop.publish(new Ping());
  expect(names()).toBe('');
  await loop.run();
  expect(names()).toBe(
    'Init AfterInit BeforeEvent Ping AfterEvent Render BeforeEvent Pong AfterEvent Render BeforeEvent AfterEvent Render Exit',
  );
  expect(recorder.ofType(AfterEvent).map(({ event }) => event)).toEqual([
    new Ping(),
    new Pong(),
    expect.any(Function),
  ]);
  await expect(loop.run()).rejects.toThrow(/called twice/);
  expect(recorder.single(Exit).error).toBeUndefined();
});

test.each([Init, BeforeEvent, Ping, Render])(
  'a failure in %p ends it, and every Exit handler still runs',
  async (type) => {
    const { mux, loop } = setUp({ phases: [Render] });
    const [errors, last] = [noticesOf(mux, 'error'), jest.fn()];
    noticesOf(mux, 'dropped');
    mux.on(type, throwing(boom));
    mux.on(Exit, throwing('exit broke'));
    mux.on(Exit, last);
    loop.publish(new Ping());
    await expect(loop.run()).rejects.toBe(boom);
    expect({ lastCalls: last.mock.calls, errors: errors.map(({ error }) => error) }).toEqual({
      lastCalls: [[new Exit(boom)]],
      errors: ['exit broke'],
    });
  },
);

test('events from a unit of work stay isolated, and do not end it', async () => {
  const { mux, loop, finish } = setUp();
  const errors = noticesOf(mux, 'error');
  mux.on(Ping, throwing(boom));
  await withPublisher(loop, unitOfWork, () => publish(new Ping()));
  finish();
  await loop.run();
  expect(errors).toHaveLength(1);
});

describe('exit', () => {
  test.each([
    ['before run', ({ loop }) => loop.exit()],
    ['during Init', ({ mux, loop }) => mux.on(Init, () => loop.exit())],
  ])('asked for %s is obeyed, and queued events are told of', async (_, ask) => {
    const state = setUp();
    const dropped = noticesOf(state.mux, 'dropped');
    state.loop.publish(new Ping(1));
    ask(state);
    await state.loop.run();
    state.loop.publish(new Ping(2));
    expect(state.names()).toBe('Init AfterInit Exit');
    expect(dropped).toEqual([1, 2].map((n) => ({ event: new Ping(n), reason: 'exit' })));
  });

  test('with no listener for the drops, it warns once', () => {
    const warnings = captureWarnings();
    const { loop } = setUp();
    [new Ping(), new Pong()].forEach((event) => loop.publish(event));
    loop.exit();
    expect(warnings).toEqual([expect.stringContaining('without delivering Ping')]);
  });

  test('it wakes an idle loop, and what Exit handlers publish is delivered', async () => {
    const { mux, loop, names } = setUp();
    mux.on(Exit, () => publish(new Pong()));
    const running = loop.run();
    expect(await isPending(running)).toBe(true);
    loop.exit();
    await running;
    expect(names()).toBe('Init AfterInit Exit Pong');
  });

  test('closing the mux ends the loop, with its Exit', async () => {
    const { mux, loop, names } = setUp();
    const running = loop.run();
    await turn();
    await Promise.all([mux.close(), running]);
    expect(names()).toBe('Init AfterInit Exit');
  });

  test('a loop that feeds itself can still be ended from outside', async () => {
    const { mux, loop, recorder } = setUp();
    noticesOf(mux, 'dropped');
    mux.on([Init, Ping], () => publish(new Ping()));
    await Promise.all([loop.run(), turn().then(() => loop.exit())]);
    expect(recorder.ofType(Exit)).toHaveLength(1);
  });
});

describe('a full queue', () => {
  test('refuses publish, and makes publishAsync wait', async () => {
    const { mux, recorder, loop } = setUp({ capacity: 1 });
    loop.publish(new Ping(1));
    expect(() => loop.publish(new Ping(0))).toThrow(/queue is full, and cannot take Ping/);
    const waiting = loop.publishAsync(new Ping(2));
    expect(await isPending(waiting)).toBe(true);
    mux.on(Ping, ({ n }) => n === 2 && loop.exit());
    await Promise.all([loop.run(), waiting]);
    expect(recorder.ofType(Ping).map(({ n }) => n)).toEqual([1, 2]);
  });

  test('refuses a handler, which would wait for itself', async () => {
    const { mux, loop } = setUp({ capacity: 1 });
    noticesOf(mux, 'dropped');
    mux.on(Init, () => publishAsync(new Ping()).then(() => publishAsync(new Ping())));
    await expect(loop.run()).rejects.toThrow(RangeError);
  });
});

describe('spawn', () => {
  test('queues the event or action that a task gives, and holds nothing up', async () => {
    const { mux, recorder, loop } = setUp();
    const slow = gate();
    loop.spawn(() => slow.opened.then(() => () => loop.exit()));
    loop.spawn(async () => new Ping());
    loop.spawn(async () => {});
    mux.on(Ping, slow.open);
    await loop.run();
    expect(recorder.ofType(BeforeEvent)).toHaveLength(2);
  });

  test.each([
    [() => Promise.reject(boom), /boom/],
    [async () => 'text', /spawn\(\) got the string/],
  ])('a failed task ends the loop (%#)', async (task, message) => {
    const { loop } = setUp();
    loop.spawn(task);
    await expect(loop.run()).rejects.toThrow(message);
  });

  test('at exit tasks are aborted, and only real failures are reported', async () => {
    const { mux, loop, finish } = setUp();
    const errors = noticesOf(mux, 'error');
    loop.spawn((signal) => once(signal, 'abort').then(() => signal.throwIfAborted()));
    loop.spawn((signal) => once(signal, 'abort').then(throwing(boom)));
    finish();
    await loop.run();
    await turn();
    expect(errors.map(({ error }) => error)).toEqual([boom]);
  });
});

describe('suspend', () => {
  test('from outside, it waits for the running handler, and then nothing is delivered', async () => {
    const { mux, loop, names, finish } = setUp();
    const [handler, away] = [gate(), gate()];
    const fn = jest.fn(() => away.opened);
    mux.on(Ping, () => handler.opened);
    loop.publish(new Ping());
    finish();
    const running = loop.run();
    await turn();
    const suspending = loop.suspend(fn);
    await turn();
    expect(fn).not.toHaveBeenCalled();
    handler.open();
    await turn();
    expect({ calls: fn.mock.calls.length, events: names() }).toEqual({
      calls: 1,
      events: 'Init AfterInit BeforeEvent Ping',
    });
    away.open('back');
    expect(await suspending).toBe('back');
    await running;
  });

  test("a handler can await it, and its failure is the caller's alone", async () => {
    const { mux, loop, finish } = setUp();
    const caught = jest.fn();
    mux.on(Init, () => loop.suspend(throwing(boom)).catch(caught));
    finish();
    await loop.run();
    expect(caught).toHaveBeenCalledWith(boom);
  });
});

test('state is one lazily made instance for each class and loop', () => {
  const State = jest.fn();
  const { loop } = setUp();
  expect(loop.state(State)).toBe(loop.state(State));
  expect(setUp().loop.state(State)).not.toBe(loop.state(State));
  expect(State).toHaveBeenCalledTimes(2);
});

test('wrong arguments are refused', () => {
  expect(() => setUp({ phases: [new Render()] })).toThrow(/needs an event class/);
  expect(() => setUp({ phases: Render })).toThrow(/a list of classes/);
  expect(() => setUp({ capacity: 0 })).toThrow(/capacity/);
  expect(() => setUp().loop.enqueue(new Ping())).toThrow(/a function as the action/);
});

test('the phases run once before the first event, if the queue is empty', async () => {
  class Draw {}
  const mux = new TypeMux();
  const loop = new EventLoop(mux, { phases: [Draw] });
  const recorder = Recorder.attach(mux);
  mux.on(Draw, () => loop.exit());
  await loop.run();
  expect(recorder.events.map((event) => event.constructor.name)).toEqual([
    'Init',
    'AfterInit',
    'Draw',
    'Exit',
  ]);
});

test('a suspension from a spawned task waits for the current delivery', async () => {
  const [mux, log] = [new TypeMux(), []];
  const loop = new EventLoop(mux);
  mux.on(Ping, async () => {
    loop.spawn(() => loop.suspend(() => void (log.push('suspended'), loop.exit())));
    await turn();
    log.push('delivered');
  });
  loop.publish(new Ping());
  await loop.run();
  expect(log).toEqual(['delivered', 'suspended']);
});
