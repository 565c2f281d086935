import { getEventListeners } from 'node:events';
import { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { describe, expect, jest, test } from '@jest/globals';
import { MuxClosedError, StreamOverflowError, TypeMux } from 'typemux';
import { collect, gate, isPending, turn } from '../../support/async.js';
import { Ping, Pong } from '../../support/events.js';
import { noticesOf } from '../../support/observe.js';

const numbers = async (stream) => (await collect(stream)).map(({ n }) => n);
const send = (mux, ...ns) => ns.forEach((n) => mux.publish(new Ping(n)));

test('it subscribes at the call, each has its own buffer, and close lets it be read to the end', async () => {
  const mux = new TypeMux();
  send(mux, 0);
  const [first, second] = [mux.stream(Ping), mux.stream(Ping)];
  send(mux, 1, 2);
  await mux.close();
  expect({
    first: await numbers(first),
    second: await numbers(second),
    firstAgain: await numbers(first),
  }).toEqual({ first: [1, 2], second: [1, 2], firstAgain: [] });
  expect(() => mux.stream(Ping)).toThrow(MuxClosedError);
});

test('it is wanted, but is no handler', () => {
  const mux = new TypeMux();
  const interceptor = jest.fn();
  const unhandled = noticesOf(mux, 'unhandled');
  mux.use(interceptor);
  mux.stream(Ping);
  send(mux, 1);
  expect({
    removed: mux.off(Ping, 'anonymous'),
    wanted: mux.wants(Ping),
    handlerNames: mux.handlerNames(Ping),
  }).toEqual({ removed: false, wanted: true, handlerNames: [] });
  expect({ intercepted: interceptor.mock.calls, unhandled }).toEqual({ intercepted: [], unhandled: [] });
});

test('waiting reads are served in order, and end with the mux or its parent', async () => {
  const parent = new TypeMux();
  const mux = new TypeMux({ parent });
  const reader = mux.stream(Ping)[Symbol.asyncIterator]();
  const reads = [reader.next(), reader.next(), reader.next()];
  send(mux, 1, 2);
  await parent.close();
  expect((await Promise.all(reads)).map(({ value }) => value?.n)).toEqual([1, 2, undefined]);
});

test('it works with Readable.from and pipeline', async () => {
  const mux = new TypeMux();
  const written = [];
  const sink = new Writable({
    objectMode: true,
    write: (event, _, done) => done(null, written.push(event.n)),
  });
  const reading = [numbers(Readable.from(mux.stream(Ping))), pipeline(mux.stream(Ping), sink)];
  send(mux, 1, 2);
  await mux.close();
  expect({ read: (await Promise.all(reading))[0], written }).toEqual({ read: [1, 2], written: [1, 2] });
});

test('destroying a Readable that waits for an event unsubscribes', async () => {
  const mux = new TypeMux();
  const readable = Readable.from(mux.stream(Ping)).resume();
  await turn();
  await new Promise((resolve) => readable.destroy().on('close', resolve));
  expect(mux.wants(Ping)).toBe(false);
});

test('ten producers into a capacity of 4 lose nothing, and stay within it', async () => {
  const mux = new TypeMux();
  const stream = mux.stream(Ping, { capacity: 4 });
  let accepted = 0;
  const produce = async (producer) => {
    for (let i = 0; i < 100; i++) await mux.publishAsync(new Ping(producer * 100 + i)).then(() => accepted++);
  };
  const producing = Promise.all(Array.from({ length: 10 }, (_, p) => produce(p))).then(() => mux.close());
  const got = [];
  for await (const { n } of stream) {
    got.push(n);
    await turn();
    expect(accepted - got.length).toBeLessThanOrEqual(4);
  }
  await producing;
  // The sort is stable, so this also shows each producer's order.
  const byProducer = got.sort((a, b) => Math.floor(a / 100) - Math.floor(b / 100));
  expect(byProducer).toEqual(Array.from({ length: 1000 }, (_, n) => n));
  expect(stream.dropped).toBe(0);
});

describe('when full', () => {
  test.each([
    ['drop-newest', [1, 2], [3, 4]],
    ['drop-oldest', [3, 4], [1, 2]],
  ])('%s counts and tells of each drop', async (overflow, kept, lost) => {
    const mux = new TypeMux();
    const dropped = noticesOf(mux, 'dropped');
    const stream = mux.stream(Ping, { capacity: 2, overflow });
    send(mux, 1, 2, 3);
    await mux.publishAsync(new Ping(4));
    await mux.close();
    expect({ kept: await numbers(stream), dropped: stream.dropped }).toEqual({ kept, dropped: 2 });
    expect(dropped).toEqual(lost.map((n) => ({ event: new Ping(n), reason: overflow })));
  });

  test('publish ends a waiting stream after its buffered events, and harms no other', async () => {
    const mux = new TypeMux();
    const dropped = noticesOf(mux, 'dropped');
    const [small, large] = [mux.stream(Ping, { capacity: 1 }), mux.stream(Ping)];
    send(mux, 1);
    const waiting = mux.publishAsync(new Ping(2));
    send(mux, 3);
    await waiting;
    const got = [];
    await expect(
      pipeline(small, async (events) => {
        for await (const { n } of events) got.push(n);
      }),
    ).rejects.toThrow(StreamOverflowError);
    await mux.close();
    expect({ got, large: (await numbers(large)).sort() }).toEqual({ got: [1, 2], large: [1, 2, 3] });
    expect(dropped).toEqual([{ event: new Ping(3), reason: 'overflow' }]);
  });

  test('the default capacity is 1,024', () => {
    const mux = new TypeMux();
    const stream = mux.stream(Ping, { overflow: 'drop-newest' });
    send(mux, ...Array(1025).keys());
    expect(stream.dropped).toBe(1);
  });
});

describe.each(['serial', 'parallel', 'isolated'])('a publisher that waits (%s)', (mode) => {
  async function blocked() {
    const mux = new TypeMux();
    const [ofStream, ofPublisher] = [new AbortController(), new AbortController()];
    const stream = mux.stream(Ping, { capacity: 1, signal: ofStream.signal });
    send(mux, 1);
    const waiting = mux.publishAsync(new Ping(2), { mode, signal: ofPublisher.signal });
    expect(await isPending(waiting)).toBe(true);
    return { mux, stream, waiting, ofStream, ofPublisher };
  }

  test.each([
    ['unsubscribe', ({ stream }) => stream.unsubscribe()],
    ['dispose', ({ stream }) => stream[Symbol.dispose]()],
    ['abort', ({ ofStream }) => ofStream.abort()],
    ['break', ({ stream }) => stream[Symbol.asyncIterator]().return()],
  ])('is released by %s, and the unread events are told of', async (_, end) => {
    const state = await blocked();
    const dropped = noticesOf(state.mux, 'dropped');
    await end(state);
    await state.waiting;
    expect({ read: await numbers(state.stream), wanted: state.mux.wants(Ping) }).toEqual({
      read: [],
      wanted: false,
    });
    expect(dropped.map(({ event, reason }) => `${event.n} ${reason}`)).toEqual([
      '1 unsubscribed',
      '2 unsubscribed',
    ]);
    for (const { signal } of [state.ofStream, state.ofPublisher])
      expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  test('holds up neither drain nor close, and its event is kept', async () => {
    const { mux, stream, waiting } = await blocked();
    await mux.drain();
    await mux.close();
    await waiting;
    expect(await numbers(stream)).toEqual([1, 2]);
  });

  test('gives up when its own signal aborts', async () => {
    const { mux, stream, waiting, ofPublisher } = await blocked();
    ofPublisher.abort('gave up');
    await expect(waiting).rejects.toBe('gave up');
    await mux.close();
    expect(await numbers(stream)).toEqual([1]);
  });
});

test('a delivery that reaches a full stream only after close began is kept', async () => {
  const mux = new TypeMux();
  const slow = gate();
  mux.on(Pong, () => slow.opened);
  const stream = mux.stream([Ping, Pong], { capacity: 1 });
  send(mux, 1);
  const closing = Promise.all([mux.publishAsync(new Pong()), mux.close()]);
  slow.open();
  await closing;
  expect(await collect(stream)).toStrictEqual([new Ping(1), new Pong()]);
});

test('an aborted signal gives an ended stream, and wrong options are refused', async () => {
  const mux = new TypeMux();
  expect(await numbers(mux.stream(Ping, { signal: AbortSignal.abort() }))).toEqual([]);
  expect(() => mux.stream(Ping, { capacity: 0 })).toThrow(/a whole number from 1 as capacity/);
  expect(() => mux.stream(Ping, { overflow: 'drop' })).toThrow(/'wait', 'drop-newest', 'drop-oldest'/);
  expect(mux.wants(Ping)).toBe(false);
});

test("a child closes while its publisher waits on the parent's full stream, and the event is kept", async () => {
  const mux = new TypeMux();
  const [child, stream] = [mux.child('a'), mux.stream(Ping, { capacity: 1 })];
  await child.publishAsync(new Ping(0));
  const [waiting, other] = [child.publishAsync(new Ping(1)), mux.publishAsync(new Ping(2))];
  await Promise.all([child.close(), waiting]);
  expect(await isPending(other)).toBe(true);
  await mux.close();
  expect(await collect(stream)).toEqual([0, 1, 2].map((n) => new Ping(n)));
});

test('streamAny gives every class, from children too', async () => {
  const mux = new TypeMux();
  const stream = mux.streamAny({ capacity: 2 });
  mux.publish(new Ping());
  mux.child('a').publish(new Pong());
  await mux.close();
  expect(await collect(stream)).toStrictEqual([new Ping(), new Pong()]);
});
