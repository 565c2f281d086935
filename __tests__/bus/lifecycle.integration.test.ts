import { describe, expect, jest, test } from '@jest/globals';
import { PgBoss } from 'pg-boss';
import {
  currentPublisher,
  publish,
  publishAsync,
  Recorder,
  schedule,
  TypeMux,
  unitOfWork,
  withPublisher,
} from 'typemux';
import { causality, envelopeOf } from 'typemux/cloudevents';
import { deliveryOf, transactionOf } from 'typemux/outbox';
import { newRegistry, remote } from '../outbox/setup.js';
import { gate, isPending, turn, until } from '../support/async.js';
import { drivers } from '../support/drivers.js';
import { captureStderr, captureWarningCodes, captureWarnings, throwing } from '../support/observe.js';
import { describeWithFirstRelease, release, RELEASES } from '../support/release.js';
import {
  Booked,
  boom,
  everywhere,
  fail,
  ignore,
  keepDeliveredJobs,
  Noted,
  Placed,
  useBuses,
  write,
} from './setup.js';

const { newBus, newWatchedBus, openDatabase, onCleanup, startService } = useBuses();
const mistakesOf = (bus, options?) =>
  bus.start(options).then(
    () => [],
    ({ message }) => message.split('\n- ').slice(1),
  );

describe('scope', () => {
  test("every kind of handler runs in the bus's scope, and an inbox's in its transaction", async () => {
    const { bus } = await newBus();
    const seen = {};
    const note = (name) => async (event) => {
      const tx = bus.currentTransaction();
      seen[name] = { inTransaction: tx !== undefined && (name !== 'inbox' || tx === transactionOf(event)) };
      await publishAsync(new Noted(name));
    };
    bus.beforeCommit.on(Placed, note('before'));
    bus.afterCommit.on(Placed, note('after'));
    bus.group('plain').on(Placed, note('plain'));
    bus.group('inbox', { inbox: true }).on(Placed, note('inbox'));
    const recorder = Recorder.attach(bus);
    await bus.start();
    await bus.unitOfWork(() => publish(new Placed(1)));
    await bus.outbox.idle();
    expect({
      seen,
      reached: recorder
        .ofType(Noted)
        .map(({ n }) => n)
        .sort(),
      outside: currentPublisher(),
    }).toEqual({
      seen: {
        before: { inTransaction: true },
        after: { inTransaction: false },
        plain: { inTransaction: false },
        inbox: { inTransaction: true },
      },
      reached: ['after', 'before', 'inbox', 'plain'],
      outside: undefined,
    });
  });

  test('currentTransaction finds a hand-written transaction in an inbox, and none of another database', async () => {
    const [{ url }, other] = [await openDatabase(), await openDatabase()];
    const database = drivers.pg(url, 10);
    onCleanup(() => database.close());
    const { bus } = await newBus({ url, transaction: database.transaction });
    const found = gate();
    bus
      .group('inbox', { inbox: true })
      .on(Placed, (event) => found.open(bus.currentTransaction() === transactionOf(event)));
    await bus.start();
    const onOther = await bus.unitOfWork(() => (publish(new Placed(1)), bus.currentTransaction()), {
      transaction: other.transaction,
    });
    expect({ inInbox: await found.opened, onOther }).toEqual({ inInbox: true, onOther: undefined });
  });

  test.each([
    ['publishAsync', (bus) => bus.publishAsync(new Noted(1)), ['TYPEMUX_UNIT_BYPASSED']],
    ['unitOfWork', (bus) => bus.unitOfWork(ignore), ['TYPEMUX_UNIT_BYPASSED']],
    ['an independent unitOfWork', (bus) => bus.unitOfWork(ignore, { independent: true }), []],
  ])(
    "%s in another scope's transaction on the bus's pool warns once, unless it is independent",
    async (_, call, expected) => {
      const warnings = captureWarningCodes();
      const [{ bus, transaction }, other] = [await newBus({ outbox: undefined }), await openDatabase()];
      await unitOfWork(() => call(bus), { transaction: other.transaction });
      expect(warnings).toEqual([]);
      await unitOfWork(() => call(bus).then(() => call(bus)), { transaction });
      expect(warnings).toEqual(expected);
    },
  );

  test('configure gets every mux, so causality follows an event through a group', async () => {
    const { bus } = await newBus({ configure: (mux) => mux.use(causality()) });
    const [placed, cause] = [new Placed(1), gate()];
    bus.group('first').on(Placed, () => publish(new Booked(1)));
    bus.group('second').on(Booked, (event) => cause.open(envelopeOf(event).causationId));
    await bus.start();
    await bus.unitOfWork(() => publish(placed));
    expect(await cause.opened).toBe(envelopeOf(placed).id);
  });
});

describe('start', () => {
  test('rejects with every mistake in one message, and subscribes nothing', async () => {
    const other = await openDatabase({ max: 3 });
    const { bus, column } = await newBus({ registry: newRegistry(), transaction: other.transaction });
    bus.group('mail').on([Placed, Noted], ignore);
    bus.group('ledger', { ordered: true, inbox: true }).on(Placed, ignore);
    bus.group('empty');
    await expect(bus.start()).rejects.toMatchObject({ code: 'TYPEMUX_SETUP' });
    expect({
      mistakes: await mistakesOf(bus),
      subscribed: await column('select name from pgboss.subscription'),
    }).toEqual({
      mistakes: [
        expect.stringMatching(/mail handles Noted, which is not registered/),
        expect.stringMatching(/ledger is ordered, but Placed has no key/),
        expect.stringMatching(/empty has no handler/),
        expect.stringMatching(/pool has 3 connections, and the inboxes of ledger need 10/),
        expect.stringMatching(/transaction is on another database than the outbox/),
      ],
      subscribed: [],
    });
  });

  test('names an inbox with no transaction, and an inbox on another database', async () => {
    const [{ bus }, other] = [await newBus({ transaction: undefined }), await openDatabase()];
    bus.group('a', { inbox: true }).on(Placed, ignore);
    bus.group('b', { inbox: { transaction: other.transaction } }).on(Placed, ignore);
    expect(await mistakesOf(bus)).toEqual([
      expect.stringMatching(/a has an inbox, which needs a transaction/),
      expect.stringMatching(/transaction of the group b is on another database/),
    ]);
  });

  test('counts all inboxes against the pool, unless it consumes nothing', async () => {
    const withInboxes = async (max, ...concurrencies) => {
      const { bus } = await newBus({ max });
      concurrencies.forEach((concurrency, i) =>
        bus.group(`g${i}`, { inbox: true, concurrency }).on(Placed, ignore),
      );
      return bus;
    };
    expect({
      full: await mistakesOf(await withInboxes(4, 2, 2)),
      oneFree: await mistakesOf(await withInboxes(5, 2, 2)),
      web: await mistakesOf(await withInboxes(4, 2, 2), { consume: false }),
    }).toEqual({ full: [expect.stringContaining('g0, g1 need 5')], oneFree: [], web: [] });
  });

  test('inboxes with no concurrency leave a connection of the pool free', async () => {
    const { bus, rows } = await newBus({ max: 10 });
    const [full, done] = [gate(), gate()];
    let running = 0;
    for (const name of ['a', 'b'])
      bus.group(name, { inbox: true }).on(Placed, () => (++running === 8 && full.open(), done.opened));
    await bus.start();
    await bus.unitOfWork(() => Array.from({ length: 30 }, (_, n) => publish(new Placed(n))));
    await full.opened;
    expect({ rows: await rows(), running }).toEqual({ rows: [], running: 8 });
    done.open();
  });

  test('succeeds once the mistake is mended, and does nothing more when it is called again', async () => {
    const registry = newRegistry();
    const { bus, outcome } = await newWatchedBus({ registry });
    bus.group('late').on(Noted, ignore);
    await expect(bus.start()).rejects.toThrow('not registered');
    registry.add(Noted, { type: 'noted' });
    await Promise.all([bus.start(), bus.start()]);
    await bus.publishAsync(new Booked(1));
    expect(await outcome()).toEqual(everywhere(1));
    expect(() => bus.group('later')).toThrow('after start()');
  });

  test('with consume: false, it subscribes the groups, and another process delivers', async () => {
    const web = await newWatchedBus();
    await web.bus.start({ consume: false });
    await web.bus.unitOfWork((tx) => write(tx, 1));
    expect(await web.bus.outbox.stats()).toMatchObject({ watch: { backlog: 1 } });
    await expect(web.bus.start()).rejects.toThrow('has started with consume: false');
    const worker = await newWatchedBus({ url: web.url });
    await worker.bus.start();
    expect({ worker: (await worker.outcome()).group, web: web.seen.group }).toEqual({ worker: [1], web: [] });
  });

  test('before it, a registered event rolls back; during it, the event waits', async () => {
    const { bus, rows, outcome } = await newWatchedBus();
    await expect(bus.unitOfWork((tx) => write(tx, 1))).rejects.toMatchObject({ code: 'TYPEMUX_NOT_STARTED' });
    await expect(bus.outbox.stats()).rejects.toMatchObject({ code: 'TYPEMUX_NOT_STARTED' });
    await Promise.all([bus.start(), bus.unitOfWork((tx) => write(tx, 2)), bus.publishAsync(new Booked(3))]);
    expect({ ...(await outcome()), rows: await rows() }).toEqual({
      ...everywhere(2, 3),
      before: [1, 2, 3],
      rows: [2],
    });
  });

  test('keeps the tables of pg-boss in the given schema', async () => {
    keepDeliveredJobs();
    const { url, column } = await openDatabase();
    const { bus, outcome } = await newWatchedBus({
      url,
      outbox: { registry: newRegistry(), database: url, schema: 'events' },
    });
    await bus.start();
    await bus.unitOfWork((tx) => write(tx, 1));
    expect({ ...(await outcome()), jobs: await column('select count(*)::int from events.job') }).toEqual({
      ...everywhere(1),
      jobs: [1],
    });
  });
});

describe('close', () => {
  const connections = 'select count(*)::int from pg_stat_activity where datname = current_database()';

  /** Slows the statement that puts a job back, and no other, so that a stop of pg-boss that does not wait comes first. */
  async function slowDownPutBacks(pool) {
    await pool.query(`
      create function slow() returns trigger language plpgsql as $$ begin
        if current_query() like '%jsonb_to_recordset%' then perform pg_sleep(0.3); end if;
        return null;
      end $$;
      create trigger slow before update on pgboss.job for each statement execute function slow()`);
    // Otherwise a stall of the machine would count as a database that does not answer.
    jest.spyOn(AbortSignal, 'timeout').mockImplementation(() => new AbortController().signal);
  }

  test('waits for an open unit and a running delivery, delivers what they commit, and leaves no connection', async () => {
    const { bus, seen, errors, stored, column, pool } = await newWatchedBus({ max: 11 });
    const [inUnit, inHandler, go] = [gate(), gate(), gate()];
    bus.group('slow').on(Placed, async () => {
      inHandler.open();
      await go.opened.then(() => bus.unitOfWork((tx) => write(tx, 2)));
    });
    await bus.start();
    await bus.publishAsync(new Placed(0));
    const unit = withPublisher(bus, () =>
      unitOfWork(() => (inUnit.open(), go.opened.then(() => publish(new Booked(1)))), {
        waitForHandlers: false,
      }),
    );
    await Promise.all([inUnit.opened, inHandler.opened]);
    const closing = bus.close();
    await expect(bus.unitOfWork(ignore)).rejects.toMatchObject({ code: 'TYPEMUX_CLOSED' });
    expect(await isPending(closing)).toBe(true);
    go.open();
    await Promise.all([closing, unit]);
    expect({ after: seen.after.sort(), stored: await stored('watch'), errors }).toEqual({
      after: [1, 2],
      stored: [1, 2],
      errors: [],
    });
    await until(async () => (await column(connections))[0] === pool.totalCount);
  });

  test('waits for a unit that still waits for its connection, and for events outside a unit', async () => {
    const { bus, pool, seen, stored } = await newWatchedBus({ max: 1 });
    await bus.start();
    const client = await pool.connect();
    const unit = bus.unitOfWork((tx) => write(tx, 1));
    bus.publish(new Booked(2));
    const closing = bus.close();
    client.release();
    await closing;
    expect({ after: seen.after.sort(), stored: await stored('watch') }).toEqual({
      after: [1, 2],
      stored: [1, 2],
    });
    await unit;
  });

  test.each([false, true])(
    "when its signal aborts, so does a delivery's, and the event comes again (inbox: %s)",
    async (inbox) => {
      const first = await newBus();
      const started = gate();
      first.bus.group('mail', { inbox, retries: 0 }).on(Placed, (event) => {
        started.open(deliveryOf(event).signal);
        return new Promise(ignore);
      });
      await first.bus.start();
      await slowDownPutBacks(first.pool);
      await first.bus.publishAsync(new Placed(1));
      const signal = await started.opened;
      const controller = new AbortController();
      const closing = Promise.all([first.bus.close(), first.bus.close({ signal: controller.signal })]);
      controller.abort();
      await closing;
      expect(await first.column('select state from pgboss.job')).toEqual(['retry']);

      const [second, attempt] = [await newBus({ url: first.url }), gate()];
      second.bus.group('mail', { inbox }).on(Placed, (event) => attempt.open(deliveryOf(event).attempt));
      await second.bus.start();
      expect({ aborted: signal.aborted, attempt: await attempt.opened, errors: first.errors }).toEqual({
        aborted: true,
        attempt: 1,
        errors: [expect.objectContaining({ code: 'TYPEMUX_DELIVERY_ABORTED' })],
      });
    },
  );

  describe.each([
    [
      'a consumer',
      (outbox, hang) => {
        const mux = new TypeMux();
        mux.on(Placed, hang);
        mux.notices.on('error', ignore);
        return outbox.consume('mail', mux);
      },
    ],
    ['a sender', (outbox, hang) => outbox.forward('mail', { types: [Placed], send: hang })],
  ])('%s of bus.outbox', (_, startConsumer) => {
    test.each(['running', 'stopping'])(
      'that is %s puts its event back, with no attempt used',
      async (state) => {
        const [{ bus, pool, column }, started] = [await newBus(), gate()];
        await bus.start();
        const consumer = await startConsumer(bus.outbox, () => (started.open(), new Promise(ignore)));
        await slowDownPutBacks(pool);
        await bus.publishAsync(new Placed(1));
        await started.opened;
        if (state === 'stopping') void consumer.stop();
        await bus.close({ signal: AbortSignal.abort() });
        const attemptsUsed = `select retry_count + 1 - coalesce((output->'postponed')::int, 0) from pgboss.job`;
        expect(await column(attemptsUsed)).toEqual([0]);
      },
    );
  });

  test('waits for the delivery of a consumer of bus.outbox that is stopping already', async () => {
    keepDeliveredJobs();
    const [{ bus, pool, column }, mux, started] = [await newBus(), new TypeMux(), gate()];
    const stopping = gate();
    mux.on(Placed, () => (started.open(), stopping.opened.then(() => pool.query('select pg_sleep(0.3)'))));
    await bus.start();
    const consumer = await bus.outbox.consume('mail', mux);
    await bus.publishAsync(new Placed(1));
    await started.opened;
    await Promise.all([consumer.stop(), bus.close(), stopping.open()]);
    expect(await column('select state from pgboss.job')).toEqual(['completed']);
  });

  test('a consumer of bus.outbox takes no more events while a group finishes', async () => {
    keepDeliveredJobs();
    const [{ bus, column }, mux, inGroup, inConsumer] = [await newBus(), new TypeMux(), gate(), gate()];
    const [groupMayEnd, consumerMayEnd] = [gate(), gate()];
    bus.group('slow').on(Booked, () => (inGroup.open(), groupMayEnd.opened));
    mux.on(Placed, () => (inConsumer.open(), consumerMayEnd.opened));
    await bus.start();
    await bus.outbox.consume('mail', mux, { concurrency: 1 });
    await bus.unitOfWork(() => [new Booked(0), new Placed(1), new Placed(2)].forEach(publish));
    await Promise.all([inGroup.opened, inConsumer.opened]);
    const closing = bus.close();
    await turn().then(consumerMayEnd.open);
    const states = () => column(`select state from pgboss.job where name = 'typemux/mail' order by state`);
    await until(async () => (await states()).includes('completed')).finally(groupMayEnd.open);
    await closing;
    expect(await states()).toEqual(['created', 'completed']);
  });

  test('a running send may still use the bus', async () => {
    const [{ bus, errors, stored }, started, go] = [await newWatchedBus(), gate(), gate()];
    await bus.start();
    const send = () => (started.open(), go.opened.then(() => bus.unitOfWork((tx) => write(tx, 2))));
    await bus.outbox.forward('broker', { types: [Placed], send });
    await bus.publishAsync(new Placed(1));
    await started.opened;
    await Promise.all([bus.close(), turn().then(go.open)]);
    expect({ stored: await stored('watch'), errors }).toEqual({ stored: [2], errors: [] });
  });

  test('a consumer that is still starting when pg-boss stops is refused, and takes no event', async () => {
    const [{ bus, column }, mux, stopping] = [await newBus(), new TypeMux(), gate()];
    mux.on(Placed, ignore);
    await bus.start();
    await (await bus.outbox.consume('mail', mux)).stop();
    await bus.publishAsync(new Placed(1));
    const { stop } = PgBoss.prototype;
    jest.spyOn(PgBoss.prototype, 'stop').mockImplementation(function (options) {
      return stopping.opened.then(() => stop.call(this, options));
    });
    const [consuming, closing] = [bus.outbox.consume('mail', mux), bus.close()];
    await expect(consuming.finally(stopping.open)).rejects.toMatchObject({ code: 'TYPEMUX_CLOSED' });
    await closing;
    expect(await column('select state from pgboss.job')).toEqual(['created']);
  });

  test('a unit that outlasts the signal is reported, and rolls back', async () => {
    const { bus, rows, errors } = await newWatchedBus();
    const [inUnit, go] = [gate(), gate()];
    await bus.start();
    const unit = bus.unitOfWork((tx) =>
      write(tx, 1)
        .then(inUnit.open)
        .then(() => go.opened),
    );
    await inUnit.opened;
    await bus.close({ signal: AbortSignal.abort() }).finally(go.open);
    await expect(unit).rejects.toMatchObject({ code: 'TYPEMUX_CLOSED' });
    expect({ rows: await rows(), errors: errors.map(({ message }) => message) }).toEqual({
      rows: [],
      errors: [expect.stringContaining('stopped waiting')],
    });
  });

  describe.each([
    // The closed bus refuses a unit's event for its afterCommit handlers, and says so.
    ['publish', () => publish(new Placed(1)), [expect.stringContaining('called on a closed mux')]],
    ['schedule', () => schedule(new Placed(1), { delaySeconds: 3600 }), []],
  ])('a commit of %s that outlasts the signal is not called a rollback', (_, call, refusals) => {
    test.each([
      ['outside a unit', (bus) => (call(), bus.afterCommit.drain()), []],
      ['in a unit with no transaction', () => unitOfWork(call), refusals],
      ['in a transaction', (bus) => bus.unitOfWork(call), refusals],
    ])('%s', async (_, run, expected) => {
      const { bus, pool, column, errors } = await newBus();
      bus.group('mail').on(Placed, ignore);
      await bus.start({ consume: false });
      await pool.query(`
        create function wait() returns trigger language plpgsql as $$ begin
          perform pg_advisory_xact_lock(1);
          return null;
        end $$;
        create constraint trigger wait after insert on pgboss.job initially deferred
          for each row execute function wait()`);
      const holder = await pool.connect();
      await holder.query('select pg_advisory_lock(1)');
      const running = withPublisher(bus, () => run(bus));
      const waiting = `select 1 from pg_stat_activity where datname = current_database() and wait_event = 'advisory'`;
      await until(async () => (await column(waiting)).length > 0);
      await bus.close({ signal: AbortSignal.abort() }).finally(() => holder.release(true));
      await running;
      expect({
        jobs: await column('select count(*)::int from pgboss.job'),
        errors: errors.map(({ message }) => message),
      }).toEqual({ jobs: [1], errors: [expect.stringContaining('stopped waiting'), ...expected] });
    });
  });

  test('an inbox handler that publishes after the abort is told of its signal', async () => {
    const [{ bus }, warnings, started, go, ended] = [
      await newBus(),
      captureWarnings(),
      gate(),
      gate(),
      gate(),
    ];
    bus.group('mail', { inbox: true }).on(Placed, async () => {
      started.open();
      await go.opened.then(() => publish(new Booked(1))).finally(ended.open);
    });
    await bus.start();
    await bus.publishAsync(new Placed(1));
    await started.opened;
    await bus.close({ signal: AbortSignal.abort() }).finally(go.open);
    await ended.opened;
    expect(warnings).toEqual([expect.stringMatching(/^Booked .* rolled back.*deliveryOf\(event\)\.signal/)]);
  });

  test('await using closes it, and then it refuses work', async () => {
    const { bus, transaction, rows } = await newWatchedBus();
    {
      await using used = bus;
      await used.start();
    }
    const closed = { code: 'TYPEMUX_CLOSED' };
    expect(() => bus.publish(new Booked(1))).toThrow('closed bus');
    await expect(bus.publishAsync(new Booked(1))).rejects.toMatchObject(closed);
    await expect(bus.start()).rejects.toMatchObject(closed);
    await expect(bus.outbox.stats()).rejects.toMatchObject(closed);
    await expect(bus.outbox.idle()).rejects.toMatchObject(closed);
    await expect(
      withPublisher(bus, () => unitOfWork((tx) => write(tx, 1), { transaction })),
    ).rejects.toMatchObject(closed);
    expect(await rows()).toEqual([]);
  });

  test('during start, it leaves no connection', async () => {
    const { bus, column, pool } = await newWatchedBus();
    await Promise.all([bus.start(), bus.close()]);
    await until(async () => (await column(connections))[0] === pool.totalCount);
    expect(await column('select name from pgboss.subscription')).toEqual(['typemux/watch']);
  });

  test.each([[[]], [['mail']]])(
    'a start that outlasts the signal leaves no connection (groups: %j)',
    async (groups) => {
      const { bus, column, pool } = await newBus();
      for (const name of groups) bus.group(name).on(Placed, ignore);
      const starting = bus.start();
      await bus.close({ signal: AbortSignal.abort() });
      await expect(starting).rejects.toMatchObject({ code: 'TYPEMUX_CLOSED' });
      await until(async () => (await column(connections))[0] === pool.totalCount);
    },
  );
});

describe('failures and tests', () => {
  test('Recorder.attach records each event once, and it and onError get the failures of all handlers', async () => {
    const details = [];
    const { bus } = await newBus({
      onError: (error, { event, handlerName }) => details.push({ error, n: event.n, handlerName }),
    });
    bus.beforeCommit.on(Placed, ignore);
    bus.beforeCommit.on(Noted, fail);
    bus.afterCommit.on(Placed, fail, { name: 'cache' });
    for (const name of ['a', 'b']) bus.group(name).on(Placed, ignore);
    bus.group('mail', { retries: 0 }).on(Placed, fail);
    const recorder = Recorder.attach(bus);
    await bus.start();
    await bus.unitOfWork(() => publish(new Placed(1)));
    await bus.unitOfWork(() => (publish(new Placed(2)), fail())).catch(ignore);
    await bus.outbox.idle();
    bus.publish(new Noted(3));
    await bus.afterCommit.drain();
    const expected = [
      { error: boom, n: 1, handlerName: 'cache' },
      { error: boom, n: 1, handlerName: 'typemux/mail' },
      { error: boom, n: 3, handlerName: 'publish' },
    ];
    const recorded = recorder.failures.map(({ event, ...failure }) => ({ ...failure, n: event.n }));
    expect({ events: recorder.events, details, recorded }).toEqual({
      events: [new Placed(1)],
      details: expected,
      recorded: expected,
    });
  });

  test("with no onError, a group's failure is printed once", async () => {
    const printed = captureStderr();
    const { bus } = await newBus({ onError: undefined });
    bus.group('mail', { retries: 0 }).on(Placed, throwing(boom));
    await bus.start();
    await bus.publishAsync(new Placed(1));
    await bus.outbox.idle();
    expect(printed).toEqual([expect.stringMatching(/typemux\/mail failed on Placed\nError: boom/)]);
  });

  test('onError gets the failures of pg-boss, and the bus goes on', async () => {
    const { bus, errors, pool, outcome } = await newWatchedBus();
    await bus.start();
    await pool.query(
      `select pg_terminate_backend(pid) from pg_stat_activity where datname = current_database() and application_name like 'pgboss%'`,
    );
    await until(() => errors.length > 0);
    await bus.unitOfWork((tx) => write(tx, 1));
    await until(() => outcome().then(({ group }) => group.length === 1, ignore));
  });

  test('onError also gets the failure to store the outcome of a delivery', async () => {
    const { bus, errors, pool } = await newBus();
    bus.group('mail', { retries: 0 }).on(Placed, fail);
    await bus.start();
    await pool.query(`alter table pgboss.job add constraint refuse check (state <> 'failed')`);
    await bus.publishAsync(new Placed(1));
    await until(() => errors.length === 2);
    await pool.query('alter table pgboss.job drop constraint refuse');
    expect(errors).toEqual([
      boom,
      expect.objectContaining({ cause: expect.objectContaining({ constraint: 'refuse' }) }),
    ]);
  });

  test('bus.outbox receives events for the groups', async () => {
    const { bus, outcome } = await newWatchedBus();
    await bus.start();
    expect(await bus.outbox.receive(remote(1, { type: 'booked' }))).toMatchObject({ stored: 1 });
    expect(await outcome()).toEqual({ ...everywhere(), group: [1] });
  });
});

describeWithFirstRelease('beside each earlier release', () => {
  test.each(RELEASES)('the bus delivers what %s has stored, whole, in order and once', async (version) => {
    const [{ boss, transaction, url }, old] = [await startService(), await release(version)];
    const registry = new old.EventRegistry({ source: '/shop' }).add(Placed, { type: 'placed' });
    const outbox = old.createOutbox({ boss, registry, keyOf: () => 'one' });
    const events = [0, 1, 2, 3].map((n) => new Placed(n, { at: new Date(n), text: 'é\0' }));
    const [mux, handled] = [new old.TypeMux(), gate()];
    mux.on(Placed, handled.open);
    const consumer = await outbox.consume('ledger', mux, { ordered: true, inbox: { transaction } });
    await transaction((tx) => outbox.add(events.slice(0, 1), tx));
    await handled.opened.then(() => consumer.stop());
    const repeat = await registry.decode(registry.encode(events[0]));
    await transaction((tx) => outbox.add([repeat, ...events.slice(1, 3)], tx));

    const [{ bus, errors }, got] = [await newBus({ url }), []];
    bus.group('ledger', { ordered: true, inbox: true }).on(Placed, (event) => void got.push(event));
    await bus.start();
    await bus.publishAsync(events[3]);
    await bus.outbox.idle();
    expect({ got, errors }).toEqual({ got: events.slice(1), errors: [] });
  });
});
