import { describe, expect, jest, test } from '@jest/globals';
import {
  NoPublisherError,
  publish,
  Recorder,
  schedule,
  throwingPublisher,
  TypeMux,
  unitOfWork,
  unschedule,
  withPublisher,
} from 'typemux';
import { createEventBus } from 'typemux/bus';
import 'typemux/jest';
import { EventLoop, onBatch, Sources } from 'typemux/runtime';
import { createTestOutbox } from 'typemux/testing';
import { Booked, newRegistry, Placed } from '../outbox/setup.js';
import { gate } from '../support/async.js';
import { captureWarnings, throwing } from '../support/observe.js';
import { cancel, DAY, MINUTE, plan } from './setup.js';

const boom = new Error('boom');
const NO_OUTBOX = expect.objectContaining({ code: 'TYPEMUX_NO_OUTBOX' });
const keysOf = ({ scheduled }) => scheduled.map(({ key }) => key);

describe('arguments are checked even with no publisher', () => {
  test.each([
    [undefined, 'needs an options object, but got undefined'],
    [1800, 'needs an options object, but got the number 1800'],
    [{}, 'either at or delaySeconds, but got neither'],
    [{ at: new Date(), delaySeconds: 0 }, 'either at or delaySeconds, but got both'],
    [{ delay: 5 }, 'has no option "delay"'],
    [{ at: new Date(NaN) }, 'an invalid Date'],
    [{ at: '2030-01-31' }, 'needs a Date as at, but got the string'],
    [{ at: null }, 'needs a Date as at, but got null'],
    ...[-0.001, NaN, Infinity, '60', 60n, null, 1_800_000_000_000].map((delaySeconds) => [
      { delaySeconds },
      'a number of seconds from 0 to a hundred years',
    ]),
    ...['', null, NaN, {}, ['a'], true].map((key) => [
      { delaySeconds: 1, key },
      'a non-empty string or a number as key',
    ]),
    [{ delaySeconds: 1, key: 'k'.repeat(257) }, 'a key of length 257, but the limit is 256'],
  ])('schedule refuses %p', (options, message) => {
    expect(() => schedule(new Placed(1), options)).toThrow(message);
  });

  test('schedule needs an instance, and unschedule a class and a key', () => {
    expect(() => schedule(Placed, { delaySeconds: 1 })).toThrow('Did you mean new Placed(...)?');
    expect(() => schedule({ n: 1 }, { delaySeconds: 1 })).toThrow('not a class instance');
    expect(() => unschedule(new Placed(1), 1)).toThrow('unschedule() needs an event class');
    expect(() => unschedule(Placed)).toThrow('a non-empty string or a number as key, but got undefined');
    expect(() => cancel('k'.repeat(257))).toThrow('the limit is 256');
  });
});

describe.each([
  ['schedule(Placed)', () => plan(1)],
  ['unschedule(Placed)', () => cancel(1)],
])('%s', (name, call) => {
  test('does nothing with no publisher, and throws under throwingPublisher', () => {
    expect(call).not.toThrow();
    expect(() => withPublisher(throwingPublisher, call)).toThrow(NoPublisherError);
  });

  describe.each([
    ['a mux', () => new TypeMux()],
    ["a user's publisher", () => ({ publish: throwing(boom) })],
    ['a bus with no outbox', () => createEventBus()],
    ['an event loop', () => new EventLoop(new TypeMux())],
  ])('under %s', (_, create) => {
    test('throws, and names the call', () => {
      expect(() => withPublisher(create(), call)).toThrow(NO_OUTBOX);
      expect(() => withPublisher(create(), call)).toThrow(`${name} has no outbox`);
    });

    test('fails a unit before its commit, also from a nested unit', async () => {
      const commit = jest.fn();
      const transaction = (body) => body().then(commit);
      for (const options of [{}, { transaction }, { transaction, beforeCommit: () => {} }])
        for (const work of [call, () => unitOfWork(call)])
          await expect(withPublisher(create(), () => unitOfWork(work, options))).rejects.toEqual(NO_OUTBOX);
      expect(commit).not.toHaveBeenCalled();
    });
  });

  test('fails a unit that has no publisher around it', async () => {
    await expect(unitOfWork(call)).rejects.toEqual(NO_OUTBOX);
  });

  test('throws once it is too late for outbox.add', async () => {
    const warnings = captureWarnings();
    const { add } = createTestOutbox({ registry: newRegistry() });
    const [committing, committed, late] = [gate(), gate(), []];
    const transaction = (body) =>
      body()
        .then(committing.open)
        .then(() => late[0]);
    const work = () =>
      void late.push(
        ...[committing, committed].map(({ opened }) => opened.then(call).catch((error) => error)),
      );
    await unitOfWork(work, { transaction, beforeCommit: add }).then(committed.open);
    expect(await Promise.all(late)).toEqual([NO_OUTBOX, NO_OUTBOX]);
    expect(warnings).toEqual([
      expect.stringContaining(`${name} was published after its unit of work had committed`),
    ]);
  });
});

describe('a recorder', () => {
  test('keeps the calls apart from its events, until clear', () => {
    const [recorder, at] = [new Recorder(), new Date(5)];
    withPublisher(recorder, () => (plan(1), schedule(new Booked(2), { at }), cancel(1)));
    const { events, scheduled, unscheduled } = recorder;
    expect({ events, scheduled, unscheduled }).toStrictEqual({
      events: [],
      scheduled: [
        { event: new Placed(1), delaySeconds: 60, key: '1' },
        { event: new Booked(2), at },
      ],
      unscheduled: [{ type: Placed, key: '1' }],
    });
    recorder.clear();
    expect([recorder.scheduled, recorder.unscheduled]).toEqual([[], []]);
  });

  test('gets the calls of a unit at its commit, and none of a rollback', async () => {
    const recorder = new Recorder();
    await withPublisher(recorder, async () => {
      await unitOfWork(async () => {
        plan(1);
        publish(new Booked(1));
        await unitOfWork(() => plan(2));
        await unitOfWork(() => (plan(3), Promise.reject(boom))).catch(() => {});
        expect(recorder.scheduled).toEqual([]);
      });
      await unitOfWork(() => (plan(4), Promise.reject(boom))).catch(() => {});
    });
    expect({ keys: keysOf(recorder), events: recorder.events }).toEqual({
      keys: ['1', '2'],
      events: [new Booked(1)],
    });
  });

  test('that forwards to a mux takes the calls of the code and of the handlers', async () => {
    const mux = new TypeMux();
    mux.on(Booked, () => plan(2));
    const recorder = new Recorder({ forwardTo: mux });
    await withPublisher(recorder, () => unitOfWork(() => (plan(1), publish(new Booked(1)))));
    expect({ keys: keysOf(recorder), failures: recorder.failures }).toEqual({
      keys: ['1', '2'],
      failures: [],
    });
  });

  test('that is attached sees what outbox.add has stored, also under a child mux, until it is detached', async () => {
    const [mux, { add }] = [new TypeMux(), createTestOutbox({ registry: newRegistry() })];
    const recorder = Recorder.attach(mux);
    const commit = (n) =>
      withPublisher(mux.child('request'), () => unitOfWork(() => plan(n), { beforeCommit: add }));
    await commit(1);
    expect(() => withPublisher(mux, () => plan(2))).toThrow(NO_OUTBOX);
    recorder.detach();
    await commit(3);
    expect(keysOf(recorder)).toEqual(['1']);
  });
});

describe('the matchers', () => {
  const recorder = new Recorder();
  withPublisher(recorder, () => (plan(1), publish(new Booked(2)), cancel(7)));

  test('toHaveScheduled looks only at scheduled events, and toHavePublished at none of them', () => {
    expect(recorder).toHaveScheduled(Placed);
    expect(recorder).toHaveScheduled(Placed, { n: expect.any(Number) });
    expect(recorder).not.toHaveScheduled(Placed, { n: 2 });
    expect(recorder).not.toHaveScheduled(Booked);
    expect(recorder).not.toHavePublished(Placed);
  });

  test('toHaveUnscheduled needs exactly the class and the key', () => {
    expect(recorder).toHaveUnscheduled(Placed, 7);
    expect(recorder).toHaveUnscheduled(Placed, '7');
    expect(recorder).not.toHaveUnscheduled(Placed, 1);
    expect(recorder).not.toHaveUnscheduled(Booked, 7);
  });

  test('a failure lists the calls', () => {
    expect(() => expect(recorder).toHaveScheduled(Booked)).toThrow(
      /no event of that class was scheduled\.\s+Scheduled:\s+1\. Placed \{ n: 1/,
    );
    expect(() => expect(recorder).toHaveUnscheduled(Placed, 8)).toThrow(
      /Expected unschedule\(Placed, "8"\)\.\s+Unscheduled:\s+1\. Placed '7'/,
    );
    expect(() => expect(new Recorder()).toHaveScheduled(Placed)).toThrow('Nothing was scheduled.');
  });

  test('a search among the published events names a class that was scheduled instead', () => {
    const hint = 'Placed was scheduled, which is no publish';
    expect(() => expect(recorder).toHavePublished(Placed)).toThrow(hint);
    expect(() => expect(recorder).toHavePublishedInOrder(Booked, Placed)).toThrow(hint);
    expect(() => recorder.single(Placed)).toThrow(hint);
    const onlyScheduled = new Recorder();
    withPublisher(onlyScheduled, () => plan(1));
    expect(() => onlyScheduled.single(Placed)).toThrow(/toHaveScheduled\(\)\.$/);
  });

  test('misuse throws, also under not', () => {
    expect(() => expect({}).not.toHaveScheduled(Placed)).toThrow('a Recorder in expect(...)');
    expect(() => expect(recorder).not.toHaveScheduled(Placed, {}, { key: 1 })).toThrow(
      'no argument after the fields',
    );
    expect(() => expect(recorder).not.toHaveUnscheduled(Placed)).toThrow('as key, but got undefined');
    expect(() => expect(recorder).not.toHaveUnscheduled(Placed, 1, 2)).toThrow('no argument after the key');
  });
});

describe('the test outbox', () => {
  async function start(handle) {
    const outbox = createTestOutbox({ registry: newRegistry() });
    const bus = createEventBus({ outbox, onError: () => {} });
    bus.group('mail', { retryDelaySeconds: 90 }).on(Placed, ({ n }) => handle(n));
    await bus.start();
    return { outbox, bus };
  }

  test('one advance fires timers, their follow-ups and retries, each at its time', async () => {
    const got = [];
    const { outbox, bus } = await start((n) => {
      got.push(n);
      if (n === 'at 60') plan('at 100', 40);
      if (n === 'at 30' && got.length === 1) throw boom;
    });
    await bus.unitOfWork(() => (plan('at 130', 130), plan('at 60'), plan('at 30', 30), plan('at 110', 110)));
    await outbox.settle();
    expect(got).toEqual([]);
    await expect(outbox.advance(DAY)).rejects.toBe(boom);
    expect(got).toEqual(['at 30', 'at 60', 'at 100', 'at 110', 'at 30', 'at 130']);
  });

  test('a handler cancels a later timer of the same advance', async () => {
    const got = [];
    const { outbox, bus } = await start((n) => (got.push(n), cancel(2)));
    await bus.unitOfWork(() => (plan(1, 60), plan(2, 61)));
    await outbox.advance(DAY);
    expect(got).toEqual([1]);
  });

  test('the real time that a test has taken does not delay a date', async () => {
    const got = [];
    const { outbox, bus } = await start((n) => got.push(n));
    const later = Date.now() + 500;
    jest.spyOn(Date, 'now').mockReturnValue(later);
    await bus.unitOfWork(() => schedule(new Placed(1), { at: new Date(later + MINUTE) }));
    await outbox.advance(MINUTE - 1);
    expect(got).toEqual([]);
    await outbox.advance(1);
    expect(got).toEqual([1]);
  });

  test.each([
    [MINUTE, 0],
    [MINUTE, 2000],
    [MINUTE, DAY],
    [1000, 0],
    [100, 0],
    [100, 2000],
  ])(
    'a handler that schedules itself %i ms after Date.now() is told of the two clocks, after %i ms of set-up',
    async (periodMs, setUpMs) => {
      let now = Date.now();
      // Real time passes between any two readings.
      jest.spyOn(Date, 'now').mockImplementation(() => ++now);
      const planByDate = () => schedule(new Placed(1), { at: new Date(Date.now() + periodMs) });
      const { outbox, bus } = await start(planByDate);
      now += setUpMs;
      await bus.unitOfWork(planByDate);
      await expect(outbox.advance(DAY)).rejects.toThrow('advance() does not move Date.now()');
    },
  );

  test('many dates that still lie ahead are no sign of two clocks', async () => {
    const now = Date.now();
    const clock = jest.spyOn(Date, 'now').mockReturnValue(now);
    const got = [];
    const { outbox, bus } = await start((n) =>
      n === 'first' ? schedule(new Placed('second'), { at: new Date(Date.now() + 100) }) : got.push(n),
    );
    clock.mockReturnValue(now + 2000);
    await bus.unitOfWork(() => {
      for (let count = 0; count < 1100; count++) bus.publish(new Placed('first'));
    });
    await outbox.advance(100);
    expect(got).toHaveLength(1100);
  });

  test('such a handler runs once for each step in which Date.now() moves too', async () => {
    let [now, runs] = [Date.now(), 0];
    jest.spyOn(Date, 'now').mockImplementation(() => now);
    const planByDate = () => schedule(new Placed(1), { at: new Date(Date.now() + MINUTE) });
    const { outbox, bus } = await start(() => (runs++, planByDate()));
    await bus.unitOfWork(planByDate);
    for (let step = 0; step < 3; step++) {
      now += MINUTE;
      await outbox.advance(MINUTE);
    }
    expect(runs).toBe(3);
  });

  test('a call is dropped where a publish is: in a batch call that was restarted, and after its source has stopped', async () => {
    const got = [];
    const { outbox, bus } = await start((n) => got.push(n));
    const [begun, restarted, stopped] = [gate(), gate(), gate()];
    const handle = (_, signal) => (
      begun.open(),
      restarted.opened.then(() => plan(signal.aborted ? 'stale' : 'fresh'))
    );
    class Edited {}
    onBatch(bus.afterCommit, Edited, handle, { restart: true });
    bus.publish(new Edited());
    await begun.opened;
    bus.publish(new Edited());
    restarted.open();

    const [sources, running] = [new Sources(bus.afterCommit), gate()];
    sources.add(
      'feed',
      () => (plan('running'), running.open({ late: stopped.opened.then(() => plan('stopped')) })),
    );
    sources.start('feed');
    const { late } = await running.opened;
    await sources
      .stop('feed')
      .then(stopped.open)
      .then(() => late);
    await outbox.advance(DAY);
    expect(got.sort()).toEqual(['fresh', 'running']);
  });

  test('a handler that schedules itself with no delay is an endless chain', async () => {
    const { outbox, bus } = await start(() => plan(1, 0));
    await bus.unitOfWork(() => plan(1, 0));
    await expect(outbox.settle()).rejects.toMatchObject({ code: 'TYPEMUX_CASCADE' });
  });
});
