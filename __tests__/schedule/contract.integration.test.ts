import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from '@jest/globals';
import { TestClock } from 'pg-boss';
import { publish, Recorder, schedule, TypeMux, unitOfWork, unschedule, withPublisher } from 'typemux';
import { createEventBus } from 'typemux/bus';
import { causality, envelopeOf, EventRegistry } from 'typemux/cloudevents';
import { createOutbox, deliveryOf } from 'typemux/outbox';
import { createTestOutbox } from 'typemux/testing';
import { Booked, boom, fail, ignore, Noted, Placed, sorted, useBuses } from '../bus/setup.js';
import { newRegistry, startBoss } from '../outbox/setup.js';
import { gate, until } from '../support/async.js';
import { captureWarningCodes, captureWarnings, throwing } from '../support/observe.js';
import { cancel, DAY, MINUTE, plan, range } from './setup.js';

// Each rule of scheduled events. pg-boss runs on its TestClock, and the test outbox on its own.

const { openDatabase, onCleanup } = useBuses();
/** Ahead of the real time, so that SQL which reads the wrong clock fires too early. */
const START = Date.parse('2101-01-01');

/** `newOutbox` gives the outbox of one more process. `move` delivers nothing where no consumer runs. */
const backends = {
  async PostgreSQL(database) {
    const clock = new TestClock(START);
    const boss = await startBoss(database, { connectionString: database.url, clock });
    onCleanup(() => boss.stop({ graceful: false }));
    return {
      newOutbox: (options) => createOutbox({ boss, ...options }),
      now: () => clock.now(),
      move: (ms) => clock.setTime(clock.now() + ms),
    };
  },
  async 'the test outbox'() {
    let outbox;
    let moved = 0;
    return {
      newOutbox: (options) => (outbox ??= createTestOutbox(options)),
      now: () => Date.now() + moved,
      move: (ms) => ((moved += ms), outbox.advance(ms, { allowFailures: true })),
    };
  },
};

describe.each(Object.keys(backends))('on %s', (name) => {
  async function setUp({ registry = newRegistry({ key: () => 'one' }), ...outboxOptions } = {}) {
    const database = await openDatabase();
    const { newOutbox, now, move } = await backends[name](database);
    const outboxes = [];
    const addOutbox = () => outboxes[outboxes.push(newOutbox({ registry, ...outboxOptions })) - 1];
    const outbox = addOutbox();
    const errors = [];
    /** A process. `wire` adds its handlers. */
    async function start(wire = ignore, { consume, ...options } = {}) {
      const bus = createEventBus({
        transaction: database.transaction,
        outbox: addOutbox(),
        onError: (error) => errors.push(error),
        ...options,
      });
      onCleanup(() => bus.close());
      wire(bus);
      await bus.start({ consume });
      return bus;
    }
    /** A process whose group lists the `n` of each Placed in `got`. */
    async function startWatching(group = 'mail', settings = {}, options = {}) {
      const got = [];
      const bus = await start(
        (bus) => bus.group(group, settings).on(Placed, ({ n }) => void got.push(n)),
        options,
      );
      return { bus, got };
    }
    // On a TestClock, a worker polls only when the idle() of its own outbox wakes it.
    const pass = (ms) =>
      move(ms).then(() =>
        Promise.all(outboxes.map((each) => each.idle({ signal: AbortSignal.timeout(30_000) }))),
      );
    return { ...database, outbox, errors, start, startWatching, now, move, pass };
  }

  describe('time', () => {
    test('an event comes whole when it is due, never earlier, and once', async () => {
      const { start, pass } = await setUp();
      const got = [];
      const bus = await start((bus) => bus.group('mail').on(Placed, (event) => void got.push(event)));
      const event = new Placed(1, { at: new Date(5), big: 2n ** 70n, text: "\0\ud83d'); --" });
      await bus.unitOfWork(() => schedule(event, { delaySeconds: 1800 }));
      await pass(30 * MINUTE - 1);
      expect(got).toEqual([]);
      await pass(1);
      await pass(DAY);
      expect(got).toStrictEqual([event]);
    });

    test('at gives a date, and one in the past means now', async () => {
      const { startWatching, pass, now } = await setUp();
      const { bus, got } = await startWatching();
      await bus.unitOfWork(() => {
        const at = new Date(now() + DAY);
        schedule(new Placed('tomorrow'), { at });
        at.setTime(0);
        schedule(new Placed('first date'), { at: new Date(-8.64e15) });
        schedule(new Placed('last date'), { at: new Date(8.64e15) });
        schedule(new Placed('no delay'), { delaySeconds: 0 });
      });
      await pass(0);
      expect(sorted(got)).toEqual(['first date', 'no delay']);
      await pass(DAY - MINUTE);
      expect(got).toHaveLength(2);
      await pass(MINUTE);
      expect(got.slice(2)).toEqual(['tomorrow']);
    });

    test('a delay may have a fraction, or last for years', async () => {
      const { startWatching, pass } = await setUp();
      const { bus, got } = await startWatching();
      await bus.unitOfWork(() => (plan(1, 1.1), plan(2, (3000 * DAY) / 1000)));
      const counts = [];
      for (const ms of [1099, 1, 3000 * DAY - 1101, 1]) await pass(ms).then(() => counts.push(got.length));
      expect(counts).toEqual([0, 1, 1, 2]);
    });

    test('an ordered group gets them in the order of their times, and then of the calls', async () => {
      const { startWatching, pass } = await setUp();
      const { bus, got } = await startWatching('ledger', { ordered: true });
      // More than one batch, with the latest first.
      const delayOf = (n) => 100 - Math.floor(n / 50);
      await bus.unitOfWork(() => range(250).forEach((n) => plan(n, delayOf(n))));
      await pass(DAY);
      expect(got).toEqual(range(250).sort((a, b) => delayOf(a) - delayOf(b)));
    });
  });

  describe('the transaction', () => {
    test('a rollback undoes a schedule, a replacement and a cancel, also if the COMMIT itself fails', async () => {
      const { startWatching, pass, pool } = await setUp();
      const { bus, got } = await startWatching();
      await pool.query('create table once (n int unique deferrable initially deferred)');
      await bus.unitOfWork(() => (plan(1), plan(2)));
      const change = () => (cancel(1), plan('replacement', 60, { key: 2 }), plan(3));
      await expect(bus.unitOfWork(() => (change(), fail()))).rejects.toBe(boom);
      const refused = bus.unitOfWork((tx) => (change(), tx.query('insert into once values (1), (1)')));
      await expect(refused).rejects.toMatchObject({ code: '23505' });
      await pass(MINUTE);
      expect(sorted(got)).toEqual([1, 2]);
    });

    test('a savepoint that rolls back undoes only its own changes', async () => {
      const { startWatching, pass } = await setUp();
      const { bus, got } = await startWatching();
      await bus.unitOfWork(async () => {
        [1, 2].forEach((n) => plan(n));
        await bus.unitOfWork(() => (cancel(1), plan(3), fail())).catch(ignore);
        await bus.unitOfWork(() => (cancel(2), plan(4)));
      });
      await pass(MINUTE);
      expect(sorted(got)).toEqual([1, 4]);
    });

    test('a transaction that retries stores the changes of its last attempt', async () => {
      const { startWatching, pass, transaction } = await setUp();
      const { bus, got } = await startWatching();
      const twice = (body) => transaction((tx) => body(tx).then(fail)).catch(() => transaction(body));
      let attempt = 0;
      await bus.unitOfWork(() => plan(++attempt), { transaction: twice });
      await pass(MINUTE);
      expect(got).toEqual([2]);
    });

    test('outside a unit, and in a unit with no transaction, a bus stores them in the order of the calls', async () => {
      const { startWatching, pass, errors } = await setUp();
      const { bus, got } = await startWatching();
      await withPublisher(bus, async () => {
        for (const n of range(6)) {
          plan(n);
          await Promise.resolve();
          if (n % 2 === 1) cancel(n);
        }
        await unitOfWork(() => plan(6));
        await unitOfWork(() => (plan(7), fail())).catch(ignore);
      });
      await bus.afterCommit.drain();
      await pass(MINUTE);
      expect({ got: sorted(got), errors }).toEqual({ got: [0, 2, 4, 6], errors: [] });
    });

    test('a transaction on another database stores them after its commit', async () => {
      const { startWatching, pass } = await setUp();
      const { bus, got } = await startWatching();
      const { transaction } = await openDatabase();
      await bus.unitOfWork(() => (plan(1), plan(2), cancel(2)), { transaction });
      await bus.unitOfWork(() => (plan(3), fail()), { transaction }).catch(ignore);
      const unencodable = bus.unitOfWork(() => plan(() => 4, 60, { key: 4 }), { transaction });
      await expect(unencodable).rejects.toMatchObject({ code: 'TYPEMUX_UNENCODABLE' });
      await pass(MINUTE);
      expect(got).toEqual([1]);
    });

    test.each([
      ['an unregistered class', () => schedule(new Noted(1), { delaySeconds: 1 }), 'registry.add(Noted'],
      [
        'an unregistered subclass',
        () => schedule(new (class Sub extends Placed {})(1), { delaySeconds: 1 }),
        'registry.add(Sub',
      ],
      ['a cancel of an unregistered class', () => unschedule(Noted, 1), 'unschedule(Noted) needs a class'],
      ['an invalid date', () => schedule(new Placed(1), { at: new Date('soon') }), 'an invalid Date'],
      ['a negative delay', () => plan(1, -1), 'a number of seconds from 0'],
      ['an oversized key', () => plan(1, 1, { key: 'k'.repeat(257) }), 'the limit is 256'],
      ['data that cannot be encoded', () => schedule(new Placed(Symbol()), { delaySeconds: 1 }), 'symbol'],
      [
        'an oversized event',
        () => schedule(new Placed('x'.repeat(2 ** 20)), { delaySeconds: 1 }),
        'maxEventBytes',
      ],
    ])('%s rolls the rows back, on a bus and with outbox.add', async (_, mistake, message) => {
      const { startWatching, rows, outbox, transaction } = await setUp();
      const { bus } = await startWatching();
      const work = (tx) => tx.query('insert into items values (1)').then(mistake);
      await expect(bus.unitOfWork(work)).rejects.toThrow(message);
      const withAdd = () => unitOfWork(work, { transaction, beforeCommit: outbox.add });
      await expect(withAdd()).rejects.toThrow(message);
      await expect(withPublisher(new Recorder(), withAdd)).rejects.toThrow(message);
      expect(await rows()).toEqual([]);
    });
  });

  describe('keys', () => {
    test('the same class and key replaces the event and its time, within a unit and across units', async () => {
      const { startWatching, pass } = await setUp();
      const { bus, got } = await startWatching();
      await bus.unitOfWork(() => (plan('a1', 60, { key: 'a' }), plan('b1', 180, { key: 7 })));
      await bus.unitOfWork(() => {
        plan('a2', 60, { key: 'a' });
        plan('a3', 180, { key: 'a' });
        plan('b2', 60, { key: '7' });
      });
      await pass(MINUTE);
      expect(got).toEqual(['b2']);
      await pass(DAY);
      expect(got).toEqual(['b2', 'a3']);
    });

    test('a cancel hits only its class and key, and cancelling nothing is no error', async () => {
      const { start, pass } = await setUp();
      const got = [];
      const bus = await start((bus) =>
        bus.group('mail').on([Placed, Booked], (event) => void got.push(event)),
      );
      await bus.unitOfWork(() => cancel('nothing'));
      await bus.unitOfWork(() => (plan(1), schedule(new Booked(1), { delaySeconds: 120, key: 1 }), plan(2)));
      await bus.unitOfWork(() => (cancel(1), cancel(1), cancel('nothing')));
      await pass(MINUTE).then(() => pass(MINUTE));
      expect(got).toEqual([new Placed(2), new Booked(1)]);
    });

    test('the last call of a unit counts, and a key can be used again once it has fired', async () => {
      const { startWatching, pass } = await setUp();
      const { bus, got } = await startWatching();
      await bus.unitOfWork(() => (plan(1), cancel(1), cancel(2), plan(2)));
      await pass(MINUTE);
      await bus.unitOfWork(() => plan(2));
      await pass(MINUTE);
      expect(got).toEqual([2, 2]);
    });

    test('events with no key replace none, and one instance may be scheduled twice for an inbox', async () => {
      const { startWatching, pass } = await setUp();
      const { bus, got } = await startWatching('mail', { inbox: true });
      const event = new Placed(1);
      await bus.unitOfWork(() => {
        for (const delaySeconds of [60, 60]) schedule(event, { delaySeconds });
        publish(event);
      });
      await pass(MINUTE);
      expect(got).toEqual([1, 1, 1]);
    });

    test('a key is any text', async () => {
      const keys = [
        '\0',
        '\ud83d',
        '\ud83e',
        "'); --",
        '$1 ? \\',
        'a,b',
        'A',
        'a',
        'é',
        'e\u0301',
        '😀'.repeat(128),
      ];
      const { startWatching, pass } = await setUp({ registry: newRegistry({ key: ({ n }) => keys[n] }) });
      const { bus, got } = await startWatching('ledger', { ordered: true });
      await bus.unitOfWork(() => keys.forEach((key, n) => plan(n, 60, { key })));
      await bus.unitOfWork(() => keys.filter((_, n) => n % 2 === 1).forEach(cancel));
      await pass(MINUTE);
      expect(sorted(got)).toEqual([0, 2, 4, 6, 8, 10]);
    });

    test('a timer does not fire under an open cancel, holds up no other, and fires once that has rolled back', async () => {
      const { startWatching, pass, move, transaction } = await setUp();
      const { bus, got } = await startWatching();
      // More than one batch of them is locked.
      const many = range(250).map((n) => `locked ${n}`);
      await bus.unitOfWork(() => [...many, 2, 3].forEach((n) => plan(n)));
      const [stored, decided] = [[gate(), gate()], gate()];
      const held = (i, end) => (body) =>
        transaction((tx) =>
          body(tx)
            .then(stored[i].open)
            .then(() => decided.opened)
            .then(end),
        );
      const cancels = [
        bus.unitOfWork(() => many.forEach(cancel), { transaction: held(0, ignore) }),
        bus.unitOfWork(() => cancel(2), { transaction: held(1, fail) }).catch(ignore),
      ];
      await Promise.all(stored.map(({ opened }) => opened));
      await move(MINUTE);
      await until(async () => (await move(0), got.length > 0));
      decided.open();
      await Promise.all(cancels);
      await pass(0);
      expect(got).toEqual([3, 2]);
    });
  });

  describe('delivery', () => {
    test('it goes to the groups that subscribe when it is due, and to no handler in memory', async () => {
      const { start, startWatching, pass, outbox } = await setUp();
      const inMemory = [];
      const bus = await start((bus) => {
        for (const mux of [bus.beforeCommit, bus.afterCommit]) {
          mux.onAny((event) => void inMemory.push(event));
          mux.notices.on('unhandled', (notice) => inMemory.push(notice));
        }
      });
      const gone = await startWatching('gone');
      await bus.unitOfWork(() => (plan(1), cancel(2)));
      await outbox.unsubscribe('gone', 'placed');
      const added = [await startWatching('mail'), await startWatching('audit')];
      await pass(MINUTE);
      expect({ gone: gone.got, added: added.map(({ got }) => got), inMemory }).toEqual({
        gone: [],
        added: [[1], [1]],
        inMemory: [],
      });
    });

    test('it fires once among three processes, after the one that scheduled it has gone', async () => {
      const { start, startWatching, pass } = await setUp();
      const scheduler = await start();
      const workers = [await startWatching(), await startWatching(), await startWatching()];
      await scheduler.unitOfWork(() => range(500).forEach((n) => plan(n)));
      await scheduler.close();
      await pass(MINUTE);
      expect(sorted(workers.flatMap(({ got }) => got))).toEqual(range(500));
    });

    test("it gets the group's retries and dead letters, and holds up its key", async () => {
      const { start, pass, outbox } = await setUp();
      const attempts = [];
      const bus = await start((bus) =>
        bus.group('ledger', { ordered: true, retries: 1, retryDelaySeconds: 100 }).on(Placed, (event) => {
          attempts.push([event.n, deliveryOf(event).attempt]);
          if (event.n === 1) throw boom;
        }),
      );
      await bus.unitOfWork(() => (plan(1), plan(2, 61)));
      await pass(MINUTE).then(() => pass(MINUTE));
      expect(attempts).toEqual([[1, 1]]);
      await pass(DAY);
      const letters = await outbox.deadLetters('ledger');
      expect(letters).toMatchObject([
        { attempts: 2, key: 'one', waitingBehind: 1, cause: { message: 'boom' } },
      ]);
      await outbox.discard('ledger', [letters[0].id]);
      await pass(0);
      expect(attempts).toEqual([
        [1, 1],
        [1, 2],
        [2, 1],
      ]);
    });

    test('it has the context and the cause of its schedule call', async () => {
      const tenant = new AsyncLocalStorage();
      const { start, pass } = await setUp();
      const [cause, got] = [new Booked(1), []];
      const bus = await start(
        (bus) => {
          bus.beforeCommit.on(Booked, () => plan('caused'));
          bus.group('mail').on([Placed, Booked], (event) => {
            if (event instanceof Placed)
              got.push([event.n, tenant.getStore(), envelopeOf(event).causationId]);
          });
        },
        { context: { tenantid: tenant }, configure: (mux) => mux.use(causality()) },
      );
      await bus.unitOfWork(() => {
        tenant.run('acme', () => publish(cause));
        tenant.run('other', () => plan('direct'));
        plan('none');
      });
      await pass(MINUTE);
      expect(got.sort()).toEqual([
        ['caused', 'acme', envelopeOf(cause).id],
        ['direct', 'other', undefined],
        ['none', undefined, undefined],
      ]);
    });

    test('a class with no ordering key warns if an ordered group subscribes to it', async () => {
      const codes = captureWarningCodes();
      const { start, outbox } = await setUp();
      const mux = new TypeMux();
      mux.on([Placed, Booked], ignore);
      await (await outbox.consume('ledger', mux, { ordered: true })).stop();
      const bus = await start();
      await bus.unitOfWork(() => (plan(1), unschedule(Booked, 1)));
      const before = [...codes];
      await bus.unitOfWork(() => schedule(new Booked(1), { delaySeconds: 60 }));
      expect({ before, codes }).toEqual({ before: [], codes: ['TYPEMUX_NO_KEY'] });
    });

    test('a sender gets it like any event, with its key', async () => {
      const { start, pass, outbox } = await setUp();
      const [bus, sent] = [await start(), []];
      const sender = await outbox.forward('broker', {
        types: [Placed],
        send: async (message) => sent.push(message),
      });
      onCleanup(() => sender.stop());
      await bus.unitOfWork(() => plan(1));
      await pass(MINUTE);
      expect(sent.map(({ key, text }) => [key, JSON.parse(text)])).toMatchObject([
        ['one', { source: '/shop', type: 'placed', partitionkey: 'one', data: { n: 1 } }],
      ]);
    });

    test('with no group for it, it is dropped with a warning when it is due', async () => {
      const warnings = captureWarnings();
      const { startWatching, pass } = await setUp();
      const { bus } = await startWatching();
      await bus.unitOfWork(() => (schedule(new Booked(1), { delaySeconds: 60 }), plan(1)));
      expect(warnings).toEqual([]);
      await pass(MINUTE);
      await until(() => warnings.length > 0);
      expect(warnings).toEqual([
        expect.stringContaining('a scheduled booked was due, but no group subscribes'),
      ]);
    });

    test('onUnrouted gets such an event instead, and its failure is reported', async () => {
      const unrouted = [];
      const onUnrouted = (event) => (unrouted.push(event), fail());
      const { startWatching, pass, errors } = await setUp({ onUnrouted });
      const { bus, got } = await startWatching();
      await bus.unitOfWork(() => (schedule(new Booked(1), { delaySeconds: 60 }), plan(1)));
      await pass(MINUTE);
      await until(() => errors.length > 0);
      expect({ unrouted, got, causes: errors.map(({ cause }) => cause) }).toStrictEqual({
        unrouted: [new Booked(1)],
        got: [1],
        causes: [boom],
      });
    });
  });

  describe('in handlers', () => {
    test('a beforeCommit handler schedules and cancels in the transaction, and an afterCommit handler after it', async () => {
      const { start, pass } = await setUp();
      const got = [];
      const bus = await start((bus) => {
        bus.beforeCommit.on(Noted, ({ n }) => (n < 0 ? cancel(-n) : plan(n)));
        bus.beforeCommit.on(Noted, ({ n }) => n === 3 && fail());
        bus.afterCommit.on(Noted, ({ n }) => n === 1 && plan(11));
        bus.group('mail').on(Placed, ({ n }) => void got.push(n));
      });
      for (const n of [1, 2, -2, 3]) await bus.unitOfWork(() => publish(new Noted(n))).catch(ignore);
      await bus.afterCommit.drain();
      await pass(MINUTE);
      expect(sorted(got)).toEqual([1, 11]);
    });

    test("a beforeCommit handler's call comes after those of its unit's work", async () => {
      const { start, pass } = await setUp();
      const got = [];
      const bus = await start((bus) => {
        bus.beforeCommit.on(Noted, ({ n }) => plan(n));
        bus.group('mail').on(Placed, ({ n }) => void got.push(n));
      });
      await bus.unitOfWork(() => (publish(new Noted(1)), cancel(1)));
      await pass(MINUTE);
      expect(got).toEqual([1]);
    });

    test("in an inbox, a failed attempt's changes roll back with its rows", async () => {
      const { start, pass, rows } = await setUp();
      const got = [];
      const bus = await start((bus) => {
        bus.group('ledger', { inbox: true, retryDelaySeconds: 0 }).on(Booked, async (event) => {
          const { attempt } = deliveryOf(event);
          await bus.currentTransaction().query('insert into items values ($1)', [attempt]);
          plan(attempt);
          cancel(attempt + 10);
          if (attempt === 1) throw boom;
        });
        bus.group('mail').on(Placed, ({ n }) => void got.push(n));
      });
      await bus.unitOfWork(() => (plan(11), plan(12), publish(new Booked(1))));
      await pass(0).then(() => pass(MINUTE));
      expect({ rows: await rows(), got: sorted(got) }).toEqual({ rows: [2], got: [2, 11] });
    });

    test.each([true, false])(
      'a handler schedules its own next run, with the event that it got (inbox: %s)',
      async (inbox) => {
        const { start, pass, errors } = await setUp();
        let runs = 0;
        const bus = await start((bus) =>
          bus.group('report', { inbox }).on(Placed, (event) => {
            runs++;
            schedule(event, { delaySeconds: 60, key: 'report' });
          }),
        );
        await bus.unitOfWork(() => plan(1, 60, { key: 'report' }));
        for (let i = 0; i < 3; i++) await pass(MINUTE);
        await bus.unitOfWork(() => cancel('report'));
        await pass(DAY);
        expect({ runs, errors }).toEqual({ runs: 3, errors: [] });
      },
    );

    test('a delivered event that carries its own id cannot be scheduled again, as an inbox would skip it', async () => {
      class Identified extends Noted {}
      const registry = newRegistry().add(Identified, {
        type: 'identified',
        envelope: ({ n }) => ({ id: n }),
      });
      const { start, pass, errors } = await setUp({ registry });
      const ids = [];
      const bus = await start((bus) =>
        bus.group('report', { inbox: true, retries: 0 }).on(Identified, (event) => {
          ids.push(envelopeOf(event).id);
          schedule(event, { delaySeconds: 60 });
        }),
      );
      await bus.unitOfWork(() => schedule(new Identified('e1'), { delaySeconds: 60 }));
      await pass(MINUTE);
      expect({ ids, errors }).toMatchObject({
        ids: ['e1'],
        errors: [{ message: expect.stringContaining('Schedule a new instance') }],
      });
    });
  });

  describe('without a bus', () => {
    async function setUpParts(options?) {
      const service = await setUp(options);
      const { outbox, transaction } = service;
      async function consume(group, type, handle, settings = {}) {
        const mux = new TypeMux();
        mux.on(type, handle);
        mux.notices.on('error', ({ error }) => service.errors.push(error));
        const consumer = await outbox.consume(group, mux, settings);
        onCleanup(() => consumer.stop());
      }
      const got = [];
      await consume('mail', Placed, ({ n }) => void got.push(n));
      const transact = (work, beforeCommit = outbox.add) => unitOfWork(work, { transaction, beforeCommit });
      return { ...service, consume, got, transact };
    }

    test('outbox.add stores them, also behind a function, which sees only published events', async () => {
      const { transact, outbox, pass, got } = await setUpParts();
      const [seen, handlers] = [[], new TypeMux()];
      handlers.on(Noted, ({ n }) => plan(n));
      await transact(() => (plan(1), plan(2)));
      await transact(
        () => cancel(2),
        (events, tx) => (seen.push(events), outbox.add([...events], tx)),
      );
      await transact(() => publish(new Noted(3)), [outbox.add, handlers]);
      await transact(() => plan(4), [outbox.add, throwing(boom)]).catch(ignore);
      await pass(MINUTE);
      expect({ got: sorted(got), seen }).toEqual({ got: [1, 3], seen: [[]] });
    });

    test('the order of the calls holds across nested units, whichever of them stores', async () => {
      const { transact, pass, got } = await setUpParts();
      await transact(async () => {
        plan(1);
        cancel(2);
        plan(3);
        await transact(() => (cancel(1), plan(2), plan(4), plan('once', 60, { key: undefined })));
        await transact(() => (cancel(3), plan(5)), ignore);
        await unitOfWork(() => plan(6));
        cancel(4);
      });
      await pass(MINUTE);
      expect(got.sort()).toEqual([2, 5, 6, 'once']);
    });

    test("in a bus's scope, outbox.add and the bus store a change once", async () => {
      const { start, outbox, transaction, pass, got } = await setUpParts();
      const bus = await start(ignore, { outbox });
      await bus.unitOfWork(() => plan(1, 60, { key: undefined }), { beforeCommit: outbox.add });
      const nested = () =>
        unitOfWork(() => plan(2, 60, { key: undefined }), { transaction: (body) => transaction(body) });
      await bus.unitOfWork(nested, { beforeCommit: outbox.add });
      await pass(MINUTE);
      expect(sorted(got)).toEqual([1, 2]);
    });

    test.each(['release', 'rollback to'])(
      'a second add leaves one copy of each, after "%s savepoint"',
      async (end) => {
        const { outbox, transact, pass, got } = await setUpParts();
        await transact(() => plan(3));
        await transact(
          () => (plan(1), plan(2, 60, { key: undefined }), cancel(3)),
          async (events, tx) => {
            await tx.query('savepoint first');
            await outbox.add(events, tx);
            await tx.query(`${end} savepoint first`);
            await outbox.add(events, tx);
          },
        );
        await pass(MINUTE);
        expect(sorted(got)).toEqual([1, 2]);
      },
    );

    test('a later add in another transaction leaves them alone', async () => {
      const { outbox, transact, transaction, pass, got } = await setUpParts();
      const addApart = () => transaction((other) => outbox.add([new Placed(2)], other));
      await transact(() => plan(1), [outbox.add, addApart]);
      await pass(MINUTE);
      expect(sorted(got)).toEqual([1, 2]);
    });

    test('of two outboxes, each takes the classes of its registry', async () => {
      const { transact, outbox, pass, got } = await setUpParts();
      const other = createTestOutbox({
        registry: new EventRegistry({ source: '/other' }).add(Noted, { type: 'noted' }),
      });
      const [mux, noted] = [new TypeMux(), []];
      mux.on(Noted, ({ n }) => void noted.push(n));
      await other.consume('notes', mux);
      await transact(() => (plan(1), schedule(new Noted(2), { delaySeconds: 60 })), [outbox.add, other.add]);
      await Promise.all([pass(MINUTE), other.advance(MINUTE)]);
      expect({ got, noted }).toEqual({ got: [1], noted: [2] });
    });

    test("the outbox's context is read at the call", async () => {
      const tenant = new AsyncLocalStorage();
      const { transact, consume, pass } = await setUpParts({ context: { tenantid: tenant } });
      const tenants = [];
      await consume('audit', Placed, () => void tenants.push(tenant.getStore()));
      await tenant.run('outer', () => transact(() => tenant.run('acme', () => plan(1))));
      await pass(MINUTE);
      expect(tenants).toEqual(['acme']);
    });

    test('an inbox takes them, and a group with none fails its delivery with the remedy', async () => {
      const { transact, consume, transaction, pass, got, errors } = await setUpParts();
      await consume('with', Booked, () => plan(1), { inbox: { transaction } });
      await consume('without', Booked, () => plan(2), { retries: 0 });
      await transact(() => publish(new Booked(1)));
      await pass(0).then(() => pass(MINUTE));
      expect({ got, errors }).toMatchObject({ got: [1], errors: [{ code: 'TYPEMUX_NO_OUTBOX' }] });
    });
  });

  describe('the backlog', () => {
    const EMPTY = { backlog: 0, deadLetters: 0, oldestSeconds: 0 };

    test('a waiting timer is none, and an overdue one counts for each group of its type', async () => {
      const { start, startWatching, outbox, move, pass } = await setUp();
      const subscribe = (bus) => {
        for (const group of ['mail', 'audit']) bus.group(group).on(Placed, ignore);
        bus.group('ledger').on(Booked, ignore);
      };
      const web = await start(subscribe, { consume: false });
      await web.unitOfWork(() => (plan(1), plan(2, 62), plan(3, 3600)));
      await move(MINUTE - 1);
      expect(await outbox.stats()).toEqual({ mail: EMPTY, audit: EMPTY, ledger: EMPTY });
      await outbox.idle();

      await move(1001);
      expect((await outbox.stats()).mail).toEqual({ backlog: 1, deadLetters: 0, oldestSeconds: 1 });
      await move(9000);
      const overdue = { backlog: 2, deadLetters: 0, oldestSeconds: 10, unconsumed: true };
      expect(await outbox.stats()).toEqual({ mail: overdue, audit: overdue, ledger: EMPTY });
      // Until the database has answered within the time.
      let error;
      await until(async () => {
        error = await outbox.idle({ signal: AbortSignal.timeout(200) }).catch((thrown) => thrown);
        return !error?.message.includes('the database');
      });
      expect(error?.message).toContain(
        'waiting for the group audit (no consumer on this outbox), the group mail',
      );

      const workers = [await startWatching('mail'), await startWatching('audit')];
      await pass(0);
      expect(workers.map(({ got }) => sorted(got))).toEqual([
        [1, 2],
        [1, 2],
      ]);
      expect(await outbox.stats()).toEqual({ mail: EMPTY, audit: EMPTY, ledger: EMPTY });
    });

    test('a date in the past is overdue only since its commit', async () => {
      const { startWatching, outbox } = await setUp();
      const { bus } = await startWatching('mail', {}, { consume: false });
      await bus.unitOfWork(() => schedule(new Placed(1), { at: new Date(0) }));
      expect((await outbox.stats()).mail).toEqual({ ...EMPTY, backlog: 1 });
    });

    test('timers still fire when the oldest consumer of an outbox has stopped', async () => {
      const { start, outbox, pass } = await setUp();
      const [mux, got] = [new TypeMux(), []];
      mux.on(Placed, ({ n }) => void got.push(n));
      const [first, second] = [await outbox.consume('mail', mux), await outbox.consume('mail', mux)];
      onCleanup(() => second.stop());
      await (await start()).unitOfWork(() => plan(1));
      await first.stop();
      await pass(MINUTE);
      expect(got).toEqual([1]);
    });
  });

  describe('on a bus', () => {
    test('a recorder sees each committed call once, apart from the events', async () => {
      const { startWatching, pass } = await setUp();
      const { bus, got } = await startWatching();
      const [attached, forwarding] = [Recorder.attach(bus), new Recorder({ forwardTo: bus })];
      await withPublisher(forwarding, async () => {
        await bus.unitOfWork(() => (plan(1), cancel(9), publish(new Noted(1))));
        await bus.unitOfWork(() => (plan(2), cancel(8), fail())).catch(ignore);
        await unitOfWork(() => plan(3));
        plan(4);
      });
      await bus.afterCommit.drain();
      await pass(MINUTE);
      for (const { events, scheduled, unscheduled } of [attached, forwarding])
        expect({ events, keys: scheduled.map(({ key }) => key), unscheduled }).toEqual({
          events: [new Noted(1)],
          keys: ['1', '3', '4'],
          unscheduled: [{ type: Placed, key: '9' }],
        });
      expect(sorted(got)).toEqual([1, 3, 4]);
    });

    test('a forwarding recorder has the failures of the events that it has scheduled', async () => {
      const { start, pass } = await setUp();
      const bus = await start((bus) => bus.group('mail', { retries: 0 }).on(Placed, throwing(boom)));
      const recorder = new Recorder({ forwardTo: bus });
      await withPublisher(recorder, () => bus.unitOfWork(() => plan(1)));
      await bus.unitOfWork(() => plan(2));
      await pass(MINUTE);
      expect(recorder.failures).toMatchObject([{ error: boom, event: { n: 1 } }]);
    });

    test('a unit warns if it may overtake a call for the same key that was made outside a unit', async () => {
      const codes = captureWarningCodes();
      const { start } = await setUp();
      const slow = gate();
      // The calls of one tick commit in order, so this handler holds up the cancel.
      const bus = await start((bus) => bus.beforeCommit.on(Noted, () => slow.opened));
      withPublisher(bus, () => (publish(new Noted(1)), cancel(1), cancel(1)));
      await bus.unitOfWork(() => plan(2));
      const before = [...codes];
      await bus.unitOfWork(() => plan(1)).finally(slow.open);
      expect({ before, codes }).toEqual({ before: [], codes: ['TYPEMUX_SCHEDULE_RACE'] });
    });

    test('close stores a call that was made outside a unit, and a later one throws', async () => {
      const { start, startWatching, pass } = await setUp();
      const [bus, { got }] = [await start(), await startWatching()];
      withPublisher(bus.afterCommit.child('request'), () => plan(1));
      await bus.close();
      expect(() => withPublisher(bus, () => plan(2))).toThrow(
        expect.objectContaining({
          code: 'TYPEMUX_CLOSED',
          message: expect.stringMatching(/^schedule\(Placed\) .* Stop taking requests/),
        }),
      );
      await pass(MINUTE);
      expect(got).toEqual([1]);
    });

    test('outside a unit, an unregistered class throws at once, and a failure to store goes to onError', async () => {
      const { start, errors } = await setUp();
      const bus = await start();
      const recorder = Recorder.attach(bus);
      withPublisher(bus, () => {
        expect(() => schedule(new Noted(1), { delaySeconds: 1 })).toThrow('registry.add(Noted');
        schedule(new Placed(Symbol()), { delaySeconds: 1, key: 7 });
      });
      await bus.afterCommit.drain();
      expect(errors).toMatchObject([{ code: 'TYPEMUX_UNENCODABLE' }]);
      expect(recorder.failures).toMatchObject([
        { event: { type: Placed, key: '7', scheduled: { delaySeconds: 1 } } },
      ]);
    });

    test('a call after its unit has ended warns, and counts only if the unit committed', async () => {
      const codes = captureWarningCodes();
      const { startWatching, pass } = await setUp();
      const { bus, got } = await startWatching();
      const [ended, late] = [gate(), []];
      await bus.unitOfWork(() => void late.push(ended.opened.then(() => plan(1))));
      await bus.unitOfWork(() => (late.push(ended.opened.then(() => plan(2))), fail())).catch(ignore);
      ended.open();
      await Promise.all(late).then(() => bus.afterCommit.drain());
      await pass(MINUTE);
      expect({ got, codes }).toEqual({ got: [1], codes: ['TYPEMUX_LATE_EVENT', 'TYPEMUX_LATE_EVENT'] });
    });
  });
});
