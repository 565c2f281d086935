import { AsyncLocalStorage } from 'node:async_hooks';
import { afterEach, beforeEach, describe, expect, jest, test } from '@jest/globals';
import { publish, Recorder, TypeMux, withPublisher } from 'typemux';
import { AfterEvent, EventLoop, onBatch } from 'typemux/runtime';
import { gate, isPending, turn } from '../../support/async.js';
import { Ping, Pong } from '../../support/events.js';
import { noticesOf, throwing } from '../../support/observe.js';

let mux, calls;
const send = (...ns) => ns.forEach((n) => mux.publish(new Ping(n)));
const pass = (ms) => jest.advanceTimersByTimeAsync(ms);

function batch(options, work: (signal) => unknown = () => {}) {
  return onBatch(
    mux,
    Ping,
    (events, signal) => calls.push(events.splice(0).map(({ n }) => n)) && work(signal),
    options,
  );
}

beforeEach(() => {
  jest.useFakeTimers({ doNotFake: ['setImmediate'] });
  [mux, calls] = [new TypeMux(), []];
});
afterEach(() => void jest.useRealTimers());

test.each([
  ['quietMs debounces', { quietMs: 100 }, [[0, 1, 2, 3, 4]]],
  [
    'maxWaitMs throttles',
    { maxWaitMs: 150 },
    [
      [0, 1, 2],
      [3, 4],
    ],
  ],
  ['maxWaitMs bounds a debounce', { quietMs: 100, maxWaitMs: 200 }, [[0, 1, 2, 3], [4]]],
  ['maxSize cuts batches', { quietMs: 100, maxSize: 2 }, [[0, 1], [2, 3], [4]]],
  ['with no option, each turn is a batch', {}, [[0], [1], [2], [3], [4]]],
])('%s', async (_, options, expected) => {
  batch(options);
  for (let n = 0; n < 5; n++) {
    send(n);
    await pass(60);
  }
  await pass(1000);
  expect(calls).toEqual(expected);
  expect(jest.getTimerCount()).toBe(0);
});

test('calls never overlap, and none gets more than maxSize', async () => {
  const slow = gate();
  batch({ maxSize: 2 }, () => slow.opened);
  send(1, 2, 3, 4, 5);
  await pass(10);
  expect(calls).toEqual([[1, 2]]);
  slow.open();
  await turn();
  expect(calls).toEqual([[1, 2], [3, 4], [5]]);
});

test.each([0, 1, 2, 3, 4, 5])(
  'an event that comes %i microtasks after a call ends is not lost',
  async (ticks) => {
    const slow = gate();
    batch({ quietMs: 10 }, () => slow.opened);
    send(1);
    await pass(10);
    slow.open();
    for (let i = 0; i < ticks; i++) await null;
    send(2);
    await pass(10);
    expect(calls).toEqual([[1], [2]]);
  },
);

test.each(['drain', 'close'])('%s flushes it and waits, from a parent too', async (method) => {
  const parent = mux;
  mux = new TypeMux({ parent });
  const slow = gate();
  batch({ quietMs: Infinity, maxSize: 2 }, () => slow.opened);
  send(1, 2, 3);
  const ending = parent[method]();
  expect(await isPending(ending)).toBe(true);
  slow.open();
  await ending;
  expect(calls).toEqual([[1, 2], [3]]);
});

test('unsubscribing hands over what waits, and takes no more', async () => {
  const subscription = batch({ quietMs: 100 });
  send(1);
  subscription.unsubscribe();
  send(2);
  await mux.drain();
  expect({ calls, timers: jest.getTimerCount() }).toEqual({ calls: [[1]], timers: 0 });
});

test('a failure is reported, and later batches run', async () => {
  const errors = noticesOf(mux, 'error');
  batch({ maxSize: 1 }, throwing('no'));
  send(1, 2);
  await mux.drain();
  expect(errors).toEqual([1, 2].map((n) => ({ error: 'no', event: new Ping(n), handlerName: 'batch' })));
});

test("a call publishes to the mux, outside any request's context", async () => {
  const [request, attached, storage] = [new Recorder(), Recorder.attach(mux), new AsyncLocalStorage()];
  batch({ maxSize: 1 }, () => publish(Object.assign(new Pong(), { from: storage.getStore() })));
  storage.run('request', () => withPublisher(request, send, 1));
  await mux.drain();
  expect({ inRequest: request.events, context: attached.single(Pong).from }).toEqual({
    inRequest: [],
    context: undefined,
  });
});

test('enterWith in a call does not reach the next call', async () => {
  const [tenant, seen] = [new AsyncLocalStorage(), []];
  const enter = () => (seen.push(tenant.getStore()), tenant.enterWith('tenant'));
  tenant.run('start', () => batch({ maxSize: 1 }, enter));
  send(1, 2, 3);
  await mux.drain();
  expect(seen).toEqual(['start', 'start', 'start']);
});

test('the event after a million waiting ones fails, and is reported', () => {
  const errors = noticesOf(mux, 'error');
  batch({ quietMs: Infinity, maxSize: 1 }, () => gate().opened);
  const event = new Ping();
  for (let i = 0; i < 1_000_002; i++) mux.publish(event);
  expect(errors.map(({ error }) => error.message)).toEqual([
    expect.stringContaining('1000000 events already wait'),
  ]);
});

test('wrong options are refused, and register nothing', () => {
  expect(() => batch({ quietMs: -1 })).toThrow(/milliseconds/);
  expect(() => batch({ maxWaitMs: 2 ** 31 })).toThrow(/maxWaitMs/);
  expect(() => batch({ maxSize: 0 })).toThrow(/maxSize/);
  expect(() => onBatch({}, Ping, () => {})).toThrow(/needs a TypeMux/);
  expect(mux.wants(Ping)).toBe(false);
});

describe('restart', () => {
  test('a new event aborts the call, whose events are carried and whose result is dropped', async () => {
    const [recorder, dropped, errors] = [
      Recorder.attach(mux),
      noticesOf(mux, 'dropped'),
      noticesOf(mux, 'error'),
    ];
    const slow = gate();
    batch({ quietMs: 10, restart: true }, async (signal) => {
      await slow.opened;
      publish(Object.assign(new Pong(), { call: calls.length }));
      signal.throwIfAborted();
    });
    send(1);
    await pass(10);
    send(2);
    await pass(10);
    expect(calls).toEqual([[1]]);
    slow.open();
    await mux.drain();
    expect({ calls, publishedByCall: recorder.single(Pong).call, errors }).toEqual({
      calls: [[1], [1, 2]],
      publishedByCall: 2,
      errors: [],
    });
    expect(dropped).toMatchObject([{ event: { call: 1 }, reason: 'stale' }]);
  });

  test('carried events count towards maxSize, and a real failure of an aborted call is reported', async () => {
    const errors = noticesOf(mux, 'error');
    batch({ maxSize: 2, restart: true }, (signal) =>
      turn().then(() => signal.aborted && Promise.reject('no')),
    );
    send(1, 2, 3);
    await mux.drain();
    expect({ calls, errors: errors.length }).toEqual({ calls: [[1, 2], [1, 2], [3]], errors: 1 });
  });
});

test("given a loop, a batch publishes through the loop's queue", async () => {
  jest.useRealTimers();
  const [mux, turns] = [new TypeMux(), []];
  const loop = new EventLoop(mux);
  onBatch(loop, Ping, () => publish(new Pong()));
  mux.on(AfterEvent, ({ event }) => void turns.push(event));
  mux.on(Pong, () => loop.exit());
  loop.publish(new Ping());
  await loop.run();
  expect(turns).toStrictEqual([new Ping(), new Pong()]);
});

test('an abort of signal hands over what waits, and unsubscribes', async () => {
  const [mux, controller, batches] = [new TypeMux(), new AbortController(), []];
  const subscribe = () =>
    onBatch(mux, Ping, (events) => void batches.push(events), { quietMs: 1e6, signal: controller.signal });
  subscribe();
  mux.publish(new Ping(1));
  controller.abort();
  subscribe();
  mux.publish(new Ping(2));
  await mux.drain();
  expect({ batches, wanted: mux.wants(Ping) }).toEqual({ batches: [[new Ping(1)]], wanted: false });
});
