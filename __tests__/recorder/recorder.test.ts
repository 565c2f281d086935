import { getEventListeners } from 'node:events';
import { publishLazy, Recorder, TypeMux, withPublisher } from 'typemux';
import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { OrderEvent, OrderPlaced, OrderShipped, Ping, Pong } from '../support/events.js';
import { captureStderr, noticesOf, throwing } from '../support/observe.js';

function recording(...events) {
  const recorder = new Recorder();
  events.forEach((event) => recorder.publish(event));
  return recorder;
}

afterEach(() => void jest.useRealTimers());

test('ofType includes subclasses, and clear forgets', () => {
  const recorder = recording(new OrderPlaced('a'), new Ping(), new OrderShipped('b'));
  const before = recorder.events;
  expect(recorder.ofType(OrderEvent).map(({ orderId }) => orderId)).toEqual(['a', 'b']);
  recorder.clear();
  expect({ before: before.length, after: recorder.events.length }).toEqual({ before: 3, after: 0 });
});

test('forwardTo records first, and passes failures back', async () => {
  const mux = new TypeMux();
  const recorder = new Recorder({ forwardTo: mux });
  mux.on(Ping, () => Promise.reject(recorder.events.length));
  await expect(recorder.publishAsync(new Ping())).rejects.toBe(1);
});

describe('single', () => {
  test('throws unless there is exactly one, and lists what was recorded', () => {
    const recorder = recording(new Ping(1), new Ping(2), new OrderPlaced());
    expect(recorder.single(OrderEvent)).toBe(recorder.events[2]);
    expect(() => recorder.single(Pong)).toThrow('Expected exactly one Pong, but found none.');
    expect(() => recorder.single(Ping)).toThrow(
      "found 2.\nRecorded:\n  1. Ping { n: 1 }\n  2. Ping { n: 2 }\n  3. OrderPlaced { orderId: '1' }",
    );
  });

  test('hints at the scope when nothing was recorded, and shortens a long list', () => {
    expect(() => recording().single(Ping)).toThrow(/Nothing was recorded.*withPublisher/);
    expect(() => recording(...Array(25).fill(new Pong())).single(Ping)).toThrow(
      /20\. Pong {}\n {2}... and 5 more$/,
    );
  });

  test('says so when another class of the same name was recorded', () => {
    expect(() => recording(new (class Ping {})()).single(Ping)).toThrow(/also named Ping.*loaded twice/);
  });
});

describe('waitFor', () => {
  test('looks at the past first, then the future', async () => {
    const recorder = recording(new Ping(1), new Ping(2));
    const { signal } = new AbortController();
    expect(await recorder.waitFor(Ping)).toBe(recorder.events[0]);
    const waiting = recorder.waitFor(Ping, { where: ({ n }) => n > 3, signal, timeoutMs: Infinity });
    [3, 4, 5].forEach((n) => recorder.publish(new Ping(n)));
    expect(await waiting).toEqual(new Ping(4));
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  test('gives up after 2 s of real time with the list of what came, whatever fake timers do', async () => {
    jest.useFakeTimers();
    const recorder = recording(new Pong());
    const [late, delayed] = [recorder.waitFor(Ping), recorder.waitFor(OrderPlaced)];
    setTimeout(() => recorder.publish(new OrderPlaced()), 60_000);
    jest.advanceTimersByTime(60_000);
    expect(await delayed).toEqual(new OrderPlaced());
    await expect(late).rejects.toThrow('No matching Ping came within 2000 ms.\nRecorded:\n  1. Pong {}');
    expect(jest.getTimerCount()).toBe(0);
  });

  test('rejects on abort, on wrong arguments and when where throws', async () => {
    const recorder = new Recorder();
    const controller = new AbortController();
    const aborted = recorder.waitFor(Pong, { signal: controller.signal });
    const broken = recorder.waitFor(Ping, { where: throwing('bad where') });
    controller.abort('stop');
    recorder.publish(new Ping());
    await expect(aborted).rejects.toBe('stop');
    await expect(broken).rejects.toBe('bad where');
    await expect(recorder.waitFor(undefined)).rejects.toThrow(/circular import/);
    await expect(recorder.waitFor(Ping, { timeoutMs: -1 })).rejects.toThrow(/milliseconds/);
  });
});

describe('attach', () => {
  test('sees events from any scope in publishing order, lazy ones too, until disposed', async () => {
    const mux = new TypeMux();
    mux.on(Ping, () => mux.publish(new Pong()), { priority: Infinity });
    const recorder = Recorder.attach(mux);
    await mux.publishAsync(new Ping());
    withPublisher(mux, publishLazy, OrderPlaced, () => new OrderPlaced());
    recorder[Symbol.dispose]();
    mux.publish(new Ping());
    expect(recorder.events).toStrictEqual([new Ping(), new Pong(), new OrderPlaced()]);
    expect(mux.wants(OrderPlaced)).toBe(false);
  });

  test('is no handler: it is not listed or intercepted, and the event stays unhandled', () => {
    const mux = new TypeMux();
    const unhandled = noticesOf(mux, 'unhandled');
    const interceptor = jest.fn();
    mux.use(interceptor);
    Recorder.attach(mux);
    mux.publish(new Ping());
    expect({
      handlerNames: mux.handlerNames(Ping),
      intercepted: interceptor.mock.calls,
      unhandled: unhandled.length,
    }).toEqual({ handlerNames: [], intercepted: [], unhandled: 1 });
  });
});

test('an attached recorder keeps the failures until detach(), and they are still printed', async () => {
  const [mux, printed] = [new TypeMux(), captureStderr()];
  const recorder = Recorder.attach(mux);
  mux.on(Ping, ({ n }) => Promise.reject(new Error(`no ${n}`)), { name: 'fails' });
  mux.child('a').publish(new Ping(1));
  await mux.drain();
  recorder.detach();
  mux.publish(new Ping(2));
  await mux.drain();
  expect(recorder.failures).toMatchObject([
    { error: { message: 'no 1' }, event: new Ping(1), handlerName: 'fails' },
  ]);
  expect({ events: recorder.events.length, printed: printed.length }).toEqual({ events: 1, printed: 2 });
  recorder.clear();
  expect(recorder.failures).toEqual([]);
});

test("a signal without throwIfAborted or reason, like jsdom's, works everywhere", async () => {
  const signal = Object.assign(new EventTarget(), { aborted: false });
  const mux = new TypeMux();
  mux.on(Ping, () => {}, { signal });
  await mux.publishAsync(new Ping(), { signal });
  await mux.drain({ signal });
  const waiting = new Recorder().waitFor(Ping, { signal });
  signal.aborted = true;
  signal.dispatchEvent(new Event('abort'));
  await expect(waiting).rejects.toMatchObject({ name: 'AbortError' });
  await expect(mux.publishAsync(new Ping(), { signal })).rejects.toMatchObject({ name: 'AbortError' });
  expect(mux.wants(Ping)).toBe(false);
});
