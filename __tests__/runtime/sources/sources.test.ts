import { once } from 'node:events';
import { describe, expect, jest, test } from '@jest/globals';
import { bindPublisher, publish, publishAsync, Recorder, TypeMux } from 'typemux';
import { BeforeEvent, EventLoop, Sources } from 'typemux/runtime';
import { collect, gate, isPending, turn } from '../../support/async.js';
import { Ping, Pong } from '../../support/events.js';
import { noticesOf, throwing } from '../../support/observe.js';
import { runScript } from '../../support/process.js';

const start = { start: true };
const untilStopped = (signal) => once(signal, 'abort');

function setUp() {
  const mux = new TypeMux();
  return {
    mux,
    sources: new Sources(mux),
    errors: noticesOf(mux, 'error'),
    dropped: noticesOf(mux, 'dropped'),
  };
}

/** Both kinds of source, counting to `last`. */
const counters = {
  iterable: (last, progress = {}) =>
    (async function* () {
      try {
        for (progress.n = 1; progress.n <= last; progress.n++) yield new Ping(progress.n);
      } finally {
        progress.cleanedUp = true;
      }
    })(),
  function:
    (last, progress = {}) =>
    async () => {
      try {
        for (progress.n = 1; progress.n <= last; progress.n++) await publishAsync(new Ping(progress.n));
      } finally {
        progress.cleanedUp = true;
      }
    },
};

describe.each(Object.entries(counters))('a source that is a(n) %s', (_, counter) => {
  test('waits for start, enters at its child, then ends its streams and leaves the list', async () => {
    const { mux, sources } = setUp();
    const origins = [];
    mux.use(({ origin }, next) => origins.push(origin) && next());
    mux.once(Ping, () => publish(new Pong()));
    mux.on(Pong, () => {});
    sources.add('in.count', counter(3), { description: 'counts' });
    const stream = sources.stream('in.count', [Ping, Pong]);
    await turn();
    expect(sources.list()).toEqual([{ id: 'in.count', description: 'counts', running: false }]);
    sources.start('in.count');
    sources.start('in.count');
    expect(sources.list()[0].running).toBe(true);
    expect((await collect(stream)).map(({ n }) => n)).toEqual([1, 2, 3]);
    expect({ origins, listed: sources.list() }).toEqual({ origins: ['in.count', ''], listed: [] });
  });

  test('is held back by a full stream, and stops although nobody reads', async () => {
    const { mux, sources, errors } = setUp();
    const progress = {};
    sources.add('count', counter(Infinity, progress), start);
    const own = sources.stream('count', Ping, { capacity: 2 });
    const atRoot = mux.stream(Ping, { capacity: 2 });
    await turn();
    expect(progress.n).toBe(3);
    await sources.stop('count');
    expect({ cleanedUp: progress.cleanedUp, errors }).toEqual({ cleanedUp: true, errors: [] });
    atRoot.unsubscribe();
    expect(await collect(own)).toHaveLength(3);
  });

  test('that never pauses still lets timers in, and can be stopped by its own handler', async () => {
    const { mux, sources } = setUp();
    const stopped = gate();
    sources.add('count', counter(Infinity), start);
    await turn();
    mux.once(Ping, () => sources.stop('count').then(stopped.open));
    await stopped.opened;
    expect(sources.list()).toEqual([]);
  });

  test('can feed an event loop, and stops when that exits', async () => {
    const mux = new TypeMux();
    const loop = new EventLoop(mux, { capacity: 1 });
    const sources = new Sources(loop);
    const [progress, before] = [{}, []];
    noticesOf(mux, 'dropped');
    sources.add('count', counter(Infinity, progress), start);
    sources.add('short', counter(2), start);
    const stream = sources.stream('short', Ping);
    mux.on(BeforeEvent, ({ event }) => before.push(event));
    mux.child('count').on(Ping, ({ n }) => n === 5 && loop.exit());
    await loop.run();
    expect({
      listed: sources.list(),
      listedBefore: before.length,
      streamed: (await collect(stream)).length,
    }).toEqual({ listed: [], listedBefore: 7, streamed: 2 });
    await sources.close();
    expect(progress.cleanedUp).toBe(true);
  });
});

test.each([
  ['throws', throwing(new Error('broke')), /broke/],
  [
    'rejects',
    { [Symbol.asyncIterator]: () => ({ next: () => Promise.reject(new Error('broke')) }) },
    /broke/,
  ],
  [
    'yields a non-event',
    (async function* () {
      yield 'text';
    })(),
    /source bad.*got the string "text"/,
  ],
])('a source that %s is reported and ends its streams, and the others go on', async (_, source, message) => {
  const { sources, errors } = setUp();
  sources.add('good', untilStopped, start);
  sources.add('bad', source, start);
  expect(await collect(sources.stream('bad', Ping))).toEqual([]);
  expect(errors).toMatchObject([
    { error: { message: expect.stringMatching(message) }, handlerName: 'source bad' },
  ]);
  expect(sources.list().map(({ id }) => id)).toEqual(['good']);
  await sources.close();
});

test("a handler's failure does not end an iterable source", async () => {
  const { mux, sources, errors } = setUp();
  mux.on(Ping, throwing('no'));
  sources.add('count', counters.iterable(2), start);
  expect({ streamed: (await collect(sources.stream('count', Ping))).length, errors: errors.length }).toEqual({
    streamed: 2,
    errors: 2,
  });
});

test('stop does not wait for a silent iterable, and tells of the event that comes too late', async () => {
  const { sources, dropped } = setUp();
  const late = gate();
  sources.add(
    'silent',
    (async function* () {
      yield await late.opened;
    })(),
    start,
  );
  await turn();
  await sources.stop('silent');
  late.open(new Ping());
  await turn();
  expect(dropped).toEqual([{ event: new Ping(), reason: 'stopped' }]);
});

test('unknown, ended and used ids are clear errors', async () => {
  const { sources } = setUp();
  const never = jest.fn();
  sources.add('a', never);
  expect(() => sources.add('a', never)).toThrow(/"a" is used up/);
  expect(() => sources.start('b')).toThrow(/"b" is unknown.*one of: a/);
  expect(() => sources.add('c', [new Ping()])).toThrow(/an async iterable or a function/);
  expect(() => sources.add('', never)).toThrow(/dotted path/);
  const stream = sources.stream('a', Ping);
  await sources.stop('a');
  expect({ streamed: await collect(stream), calls: never.mock.calls }).toEqual({ streamed: [], calls: [] });
  expect(() => sources.stream('a', Ping)).toThrow(/"a" has ended/);
  expect(() => sources.start('a')).toThrow(/has ended/);
  expect(() => sources.add('a', never)).toThrow(/nothing restarts/);
  await expect(sources.stop('a')).rejects.toThrow(/has ended/);
});

test('close waits for clean-up, may be called twice, and leaves the mux open', async () => {
  const { mux, sources } = setUp();
  const [recorder, cleanUp] = [Recorder.attach(mux), gate()];
  sources.add(
    'a',
    (signal) =>
      untilStopped(signal)
        .then(() => cleanUp.opened)
        .then(() => publish(new Pong())),
    start,
  );
  await turn();
  const closings = [sources.close(), sources[Symbol.asyncDispose]()];
  expect(await isPending(Promise.race(closings))).toBe(true);
  cleanUp.open();
  await Promise.all(closings);
  expect(recorder.events).toHaveLength(1);
  expect(() => sources.add('b', untilStopped)).toThrow(/closed Sources/);
});

test('closing the mux stops the sources quietly', async () => {
  const { mux, sources, errors } = setUp();
  sources.add('count', counters.function(Infinity), start);
  await turn();
  await mux.close();
  expect(sources.list()).toEqual([]);
  await sources.close();
  expect(errors).toEqual([]);
});

test.each([
  ['a mux', (mux) => mux],
  ['a loop', (mux) => new EventLoop(mux)],
])('on %s, a publish after stop() is dropped with a notice', async (_, targetOf) => {
  const [mux, started] = [new TypeMux(), gate()];
  const [sources, dropped, recorder] = [
    new Sources(targetOf(mux)),
    noticesOf(mux, 'dropped'),
    Recorder.attach(mux),
  ];
  const source = (signal) => {
    started.open(bindPublisher(publish));
    return new Promise((resolve) => signal.addEventListener('abort', resolve));
  };
  sources.add('late', source, { start: true });
  const publishLater = await started.opened;
  await sources.stop('late');
  publishLater(new Ping());
  expect({ events: recorder.events, dropped: dropped.map(({ reason }) => reason) }).toEqual({
    events: [],
    dropped: ['stopped'],
  });
});

test("a source's streams get its own events, and none of a source with a longer id", async () => {
  const sources = new Sources(new TypeMux());
  const csv = gate();
  sources.add('orders', () => csv.opened.then(() => [new Ping(1), new Pong()].forEach(publish)), {
    start: true,
  });
  const streams = [sources.stream('orders', Ping), sources.streamAny('orders')];
  sources.add('orders.csv', async () => csv.open(publish(new Ping(2))), { start: true });
  expect(await Promise.all(streams.map(collect))).toStrictEqual([[new Ping(1)], [new Ping(1), new Pong()]]);
});

test("an ended source's child mux is collected, unless the program asked for it", async () => {
  const { stdout, stderr } = await runScript(
    `import { setImmediate } from 'node:timers/promises';
    import { TypeMux } from 'typemux';
    import { Sources } from 'typemux/runtime';
    import { BORROW_CHILD } from './src/internal/process-state.ts';
    const mux = new TypeMux();
    const sources = new Sources(mux);
    const refs = ['job.1', 'job.2'].map((id) => {
      sources.add(id, async () => {}, { start: true });
      const { child, release } = mux[BORROW_CHILD](id);
      return (release(), new WeakRef(child));
    });
    mux.child('job.2');
    await setImmediate();
    gc();
    console.log(refs.map((ref) => ref.deref() !== undefined).join(), sources.list().length);`,
    { flags: ['--expose-gc'] },
  );
  expect(stdout + stderr).toBe('false,true 0\n');
});
