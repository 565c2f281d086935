import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { beforeEach, describe, expect, jest, test } from '@jest/globals';
import { currentPublisher, publish, Recorder, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { BeforeEvent, EventLoop, Exit, Init, onBatch, Sources } from 'typemux/runtime';
import { collect, gate, isPending, turn } from '../support/async.js';
import { Ping, Pong } from '../support/events.js';
import { noticesOf, throwing } from '../support/observe.js';

const boom = new Error('boom');
const ignore = () => {};
const pings = (...ns) => ns.forEach((n) => publish(new Ping(n)));
const commit = (publisher, ...ns) => withPublisher(publisher, unitOfWork, () => pings(...ns));
let mux, got, errors, dropped, overlaps, whileHandling;

beforeEach(() => {
  [mux, got, overlaps, whileHandling] = [new TypeMux(), [], 0, ignore];
  [errors, dropped] = [noticesOf(mux, 'error'), noticesOf(mux, 'dropped')];
  let running = 0;
  mux.on([Ping, Exit], async (event) => {
    if (running++ > 0 && event instanceof Ping) overlaps++;
    if (event instanceof Ping) await whileHandling(event.n);
    await turn();
    if (event instanceof Ping) got.push(event.n);
    running--;
  });
});

const outcome = () => ({ got, errors, dropped, overlaps });
const delivered = (...ns) => ({ got: ns, errors: [], dropped: [], overlaps: 0 });

describe('a unit whose host stops', () => {
  const inSource = (target, run) => {
    const sources = new Sources(target);
    sources.add('import', (signal) => Promise.all([run(), once(signal, 'abort')]), { start: true });
    return { 'sources.stop': () => sources.stop('import'), 'sources.close': () => sources.close() };
  };
  const inBatch = (target, run) => {
    const runOnce = jest.fn().mockImplementationOnce(run);
    onBatch(target, Pong, runOnce, { restart: true });
    mux.publish(new Pong());
    return { restart: () => mux.publish(new Pong()) };
  };
  const onLoop = (start, options?) => (run) => {
    const loop = new EventLoop(mux, options);
    const failure = gate();
    loop.spawn(() => failure.opened.then(throwing(boom)));
    const stops = start(loop, run);
    loop.run().catch(ignore);
    return { ...stops, 'loop.exit': () => loop.exit(), 'a failure': failure.open };
  };
  const loopStops = ['loop.exit', 'a failure'];
  // The last member says whether close waits for the host while its unit is open.
  const hosts = [
    ['a source', (run) => inSource(mux, run), ['sources.stop', 'sources.close'], false],
    ['a batch call', (run) => inBatch(mux, run), ['restart'], true],
    ['a source on a loop', onLoop(inSource), ['sources.stop', 'sources.close', ...loopStops], false],
    ['a batch call on a loop', onLoop(inBatch), ['restart', ...loopStops], true],
    ["a loop's handler", onLoop((_, run) => void mux.on(Init, run)), loopStops, true],
    ["a full loop's handler", onLoop((_, run) => void mux.on(Init, run), { capacity: 1 }), loopStops, true],
    ["a loop's action", onLoop((loop, run) => loop.enqueue(run)), loopStops, false],
    ["a loop's task", onLoop((loop, run) => loop.spawn(run)), loopStops, false],
    ["a loop's scope", onLoop((loop, run) => void withPublisher(loop, run)), loopStops, false],
    [
      "a full loop's scope",
      onLoop((loop, run) => void withPublisher(loop, run), { capacity: 1 }),
      loopStops,
      false,
    ],
  ];
  const variants = [
    { waitForHandlers: true, recorded: false },
    { waitForHandlers: false, recorded: false },
    { waitForHandlers: true, recorded: true },
  ];

  /** Stops the host at `moment`, and gives the outcome once the unit has ended and the mux is idle. */
  async function stopAt(start, stop, moment, { waitForHandlers, recorded }) {
    const [reached, resume, ended] = [gate(), gate(), gate()];
    const pause = (at) => at === moment && (reached.open(), resume.opened);
    whileHandling = (n) => n === 1 && pause('delivering');
    const unit = () =>
      unitOfWork(() => (pings(1, 2, 3), pause('open')), {
        transaction: (body) => body().then(() => pause('committing')),
        waitForHandlers,
      }).then(ended.open);
    const stops = start(() =>
      recorded ? withPublisher(new Recorder({ forwardTo: currentPublisher() }), unit) : unit(),
    );
    await reached.opened;
    const stopping = stop === 'mux.close' ? mux.close() : stops[stop]();
    await turn();
    resume.open();
    await Promise.all([stopping, ended.opened]);
    if (stop !== 'mux.close') await mux.drain();
  }

  describe.each(hosts)('in %s', (_, start, stops, isWaitedFor) => {
    const cases = (someStops, moments) =>
      someStops.flatMap((stop) =>
        moments.flatMap((moment) => variants.map((variant) => [stop, moment, variant])),
      );
    const early = ['open', 'committing'];

    test.each([
      ...cases(stops, [...early, 'delivering']),
      ...cases(['mux.close'], isWaitedFor ? [...early, 'delivering'] : ['delivering']),
    ])('%s while it is %s leaves its events delivered once and in order (%j)', async (...args) => {
      await stopAt(start, ...args);
      expect(outcome()).toEqual(delivered(1, 2, 3));
    });

    if (isWaitedFor) return;
    test.each(cases(['mux.close'], early))(
      '%s that finishes while it is %s makes each event a reported failure (%j)',
      async (...args) => {
        await stopAt(start, ...args);
        await turn();
        expect(outcome()).toMatchObject({
          ...delivered(),
          errors: [1, 2, 3].map((n) => ({
            event: { n },
            error: { name: 'MuxClosedError' },
            handlerName: 'unitOfWork',
          })),
        });
      },
    );
  });
});

describe('a source', () => {
  test('can be stopped by a handler of its committed event, and its stream gets the rest', async () => {
    const sources = new Sources(mux);
    whileHandling = (n) => n === 1 && sources.stop('import');
    sources.add('import', () => unitOfWork(() => pings(1, 2, 3)), { start: true });
    const streamed = await collect(sources.stream('import', Ping));
    expect({ ...outcome(), streamed: streamed.map(({ n }) => n) }).toEqual({
      ...delivered(1, 2, 3),
      streamed: [1, 2, 3],
    });
  });

  test('keeps the order of the units that it commits after its stop', async () => {
    const [sources, stopped] = [new Sources(mux), gate()];
    whileHandling = (n) => n === 1 && stopped.open(sources.stop('import'));
    const source = () => unitOfWork(() => pings(1, 2)).then(() => unitOfWork(() => pings(3, 4)));
    sources.add('import', source, { start: true });
    await stopped.opened;
    await mux.close();
    expect(outcome()).toEqual(delivered(1, 2, 3, 4));
  });
});

test("an aborted batch call's own events are stale, but not those of its committed events' handlers", async () => {
  whileHandling = (n) => n === 1 && pings(2);
  const call = jest.fn().mockImplementationOnce(async () => {
    mux.publish(new Pong());
    pings(0);
    await unitOfWork(() => pings(1));
  });
  onBatch(mux, Pong, call, { restart: true });
  mux.publish(new Pong());
  await mux.drain();
  expect({ got: got.sort(), dropped }).toEqual({
    got: [1, 2],
    dropped: [{ event: new Ping(0), reason: 'stale' }],
  });
});

describe('a loop', () => {
  let loop, recorder;
  const names = () => recorder.events.map((event) => event.constructor.name).join(' ');
  beforeEach(() => void ([loop, recorder] = [new EventLoop(mux), Recorder.attach(mux)]));

  test.each(['drain', 'close'])('makes %s wait for committed events behind a slow action', async (how) => {
    const [running, slow] = [loop.run(), gate()];
    loop.enqueue(() => slow.opened);
    await turn();
    await commit(loop, 1, 2, 3);
    const ending = mux[how]();
    const waited = await isPending(ending);
    slow.open();
    await ending;
    expect({ ...outcome(), waited }).toEqual({ ...delivered(1, 2, 3), waited: true });
    await Promise.all([mux.close(), running]);
  });

  test('delivers committed events before Exit, with no phases, and drops the others', async () => {
    await commit(loop, 1);
    loop.publish(new Ping(0));
    await commit(loop, 2);
    loop.exit();
    await loop.run();
    expect({ ...outcome(), names: names() }).toEqual({
      ...delivered(1, 2),
      dropped: [{ event: new Ping(0), reason: 'exit' }],
      names: 'Init AfterInit Ping Ping Exit',
    });
  });

  test('delivers a committed event whose BeforeEvent failed', async () => {
    mux.on(BeforeEvent, throwing(boom));
    await commit(loop, 1, 2);
    await expect(loop.run()).rejects.toBe(boom);
    expect(outcome()).toEqual(delivered(1, 2));
  });

  test('that was never run keeps committed events at drain, and delivers them at close', async () => {
    const request = commit(new EventLoop(mux, { capacity: 1 }), 1, 2, 3);
    await turn();
    await mux.drain();
    const afterDrain = [...got];
    await Promise.all([mux.close(), request]);
    expect({ ...outcome(), afterDrain }).toEqual({ ...delivered(1, 2, 3), afterDrain: [] });
  });

  test.each([
    ['an action', 'drain', (end) => loop.enqueue(end)],
    ['an action', 'close', (end) => loop.enqueue(end)],
    ['a suspension', 'drain', (end) => loop.suspend(end)],
    ['a suspension', 'close', (end) => loop.suspend(end)],
  ])('lets %s await %s ahead of committed events', async (_, how, start) => {
    const running = loop.run();
    start(() =>
      commit(loop, 1, 2)
        .then(() => mux[how]())
        .then(() => loop.exit()),
    );
    await running;
    expect(outcome()).toEqual(delivered(1, 2));
  });

  test('does not make drain wait for a full stream', async () => {
    const [stream, running] = [mux.stream(Pong, { capacity: 1 }), loop.run()];
    await withPublisher(loop, unitOfWork, () => [1, 2, 3].forEach(() => publish(new Pong())));
    await mux.drain();
    await Promise.all([mux.close(), running]);
    expect(await collect(stream)).toHaveLength(3);
  });

  test('ends although each event commits the next, and reports the event that it gives up', async () => {
    whileHandling = (n) => (loop.exit(), unitOfWork(() => pings(n + 1)));
    loop.publish(new Ping(0));
    await loop.run();
    expect({ last: got.at(-1), errors }).toMatchObject({
      last: 100,
      errors: [{ event: new Ping(101), error: { name: 'CascadeError' } }],
    });
  });

  test("that has ended delivers in the context of run, not in a request's", async () => {
    const [storage, seen] = [new AsyncLocalStorage(), []];
    whileHandling = () => seen.push(storage.getStore());
    loop.exit();
    await storage.run('loop', () => loop.run());
    await Promise.all([1, 2].map((n) => storage.run('request', () => commit(loop, n))));
    await mux.drain();
    expect({ ...outcome(), seen }).toEqual({ ...delivered(1, 2), seen: ['loop', 'loop'] });
  });

  test('shows each committed event to a recorder in front of it, and to a spy', async () => {
    const front = new Recorder({ forwardTo: loop });
    await commit(front, 1, 2);
    const spy = jest.spyOn(loop, 'publishAsync');
    await commit(front, 3);
    expect({ recorded: front.events.length, calls: spy.mock.calls.length }).toEqual({
      recorded: 3,
      calls: 1,
    });
  });
});

test("enterWith in a loop's turn does not reach the next turn, also after the exit", async () => {
  const [tenant, seen, loop] = [new AsyncLocalStorage(), [], new EventLoop(mux)];
  mux.on([BeforeEvent, Pong], () => (seen.push(tenant.getStore()), tenant.enterWith('another')));
  loop.enqueue(ignore);
  loop.enqueue(() => unitOfWork(() => [new Pong(), new Pong()].forEach(publish)).then(() => loop.exit()));
  await tenant.run('start', () => loop.run());
  expect(seen).toEqual(['start', 'start', 'start', 'start']);
});

test('a unit in a suspension does not wait for room, which only the end of the suspension makes', async () => {
  const loop = new EventLoop(mux, { capacity: 1 });
  const running = loop.run();
  await loop.suspend(() => commit(loop, 1, 2, 3));
  await mux.drain();
  loop.exit();
  await running;
  expect(outcome()).toEqual(delivered(1, 2, 3));
});
