import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from '@jest/globals';
import { TestClock } from 'pg-boss';
import { schedule, unitOfWork, unschedule } from 'typemux';
import { envelopeOf } from 'typemux/cloudevents';
import { pgTransaction } from 'typemux/transactions';
import { useCommand } from '../cli/setup.js';
import { useServices } from '../outbox/services.js';
import { Booked, harness, newRegistry, Placed, startBoss } from '../outbox/setup.js';
import { gate, until } from '../support/async.js';
import { drivers } from '../support/drivers.js';
import { read } from '../support/manual.js';
import { captureStderr } from '../support/observe.js';
import { describeWithFirstRelease, release, RELEASES } from '../support/release.js';
import { cancel, DAY, plan, range } from './setup.js';

// What only a database shows: real time, locks, stored rows, earlier releases and the command.

const { startService, startInTwoSchemas, onCleanup } = useServices();
const TIMERS = "pgboss.job where name = 'typemux-scheduled'";
const timersIn = ({ rows }) => rows(`select id, data from ${TIMERS} order by start_after`);
const untilBlocked = ({ rows }) =>
  until(
    async () =>
      (
        await rows(
          "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'",
        )
      ).length > 0,
  );

/** Runs `work` up to its COMMIT, and gives a function that lets that go. */
async function holdCommit({ transaction, outbox }, work) {
  const [stored, released] = [gate(), gate()];
  const held = (body) =>
    transaction((tx) =>
      body(tx)
        .then(stored.open)
        .then(() => released.opened),
    );
  const committed = unitOfWork(work, { transaction: held, beforeCommit: outbox.add });
  await stored.opened;
  return () => (released.open(), committed);
}

describe('in real time', () => {
  test('a delay counts from the end of a long transaction, and a group of another process gets the event', async () => {
    const service = await startService();
    await service.join('fires', { types: [Placed] });
    const other = await startService({ url: service.url });
    const now = async (db) => (await db.query('select clock_timestamp() as now')).rows[0].now;
    let [calledAt, handledAt] = [];
    const { got } = await other.join('mail', {}, async () => (handledAt = await now(other.pool)));
    await service.transact(async (tx) => {
      await tx.query('select pg_sleep(1.5)');
      calledAt = await now(tx);
      plan(1, 1.5);
    });
    await until(() => got.length > 0);
    expect(handledAt - calledAt).toBeGreaterThanOrEqual(1500);
  });

  test('dates that pass during their transaction keep their order', async () => {
    const { join, transact, outbox } = await startService({ keyOf: () => 'one' });
    const { got } = await join('ledger', { ordered: true });
    await transact(async (tx) => {
      const now = Date.now();
      for (const n of [2, 1]) schedule(new Placed(n), { at: new Date(now + n * 100) });
      await tx.query('select pg_sleep(0.3)');
    });
    await outbox.idle();
    expect(got).toEqual([1, 2]);
  });

  test('it works on PGlite, where pg-boss has no transaction of its own', async () => {
    const database = drivers.PGlite();
    const boss = await startBoss(database);
    const { join, transact, outbox, stopAll } = harness(database, boss);
    onCleanup(() =>
      stopAll()
        .then(() => boss.stop())
        .then(database.close),
    );
    const { got } = await join('mail');
    await transact(() => (plan(1, 0), plan(2), plan(3)));
    await transact(() => (cancel(2), plan(3, 0)));
    await outbox.idle();
    expect({ got: got.sort(), left: await timersIn(database) }).toEqual({ got: [1, 3], left: [] });
  });

  test('outboxes in two schemas keep their timers apart', async () => {
    const services = await startInTwoSchemas();
    const groups = await Promise.all(services.map(({ join }) => join('mail')));
    for (const [n, { transact }] of services.entries()) await transact(() => plan(n, 0, { key: 'same' }));
    await Promise.all(services.map(({ outbox }) => outbox.idle()));
    expect(groups.map(({ got }) => got)).toEqual([[0], [1]]);
  });
});

describe('concurrent transactions', () => {
  test('once a group has subscribed, the first transactions that schedule do not wait for each other', async () => {
    const service = await startService();
    await service.declare('mail');
    const commit = await holdCommit(service, () => plan(1));
    await service
      .transact((tx) => tx.query("set local lock_timeout = '5s'").then(() => plan(2)))
      .finally(commit);
    expect(await timersIn(service)).toHaveLength(2);
  });

  test('before that, many can be the first to schedule, and leave one timer for each key', async () => {
    const service = await startService();
    const keys = (n) => (n % 2 ? range(20) : range(20).reverse());
    await Promise.all(range(10).map((n) => service.transact(() => keys(n).forEach((key) => plan(key)))));
    expect(await timersIn(service)).toHaveLength(20);
  });

  test.each([
    ['a cancel waits for an uncommitted schedule, and cancels it', () => plan(1), () => cancel(1), 0],
    ['a schedule waits for an uncommitted cancel, and stays', () => cancel(1), () => plan(1), 1],
  ])('%s', async (_, first, second, left) => {
    const service = await startService();
    await service.declare('mail');
    const commit = await holdCommit(service, first);
    const waiting = service.transact(second);
    await untilBlocked(service).finally(commit);
    await waiting;
    expect(await timersIn(service)).toHaveLength(left);
  });

  test('at repeatable read, a cancel that cannot see the timer fails instead of missing it', async () => {
    const service = await startService();
    await service.declare('mail');
    const transaction = pgTransaction(service.pool, { isolationLevel: 'repeatable read' });
    const work = async (tx) => {
      await tx.query('select 1');
      await unitOfWork(() => plan(1), {
        transaction: service.transaction,
        beforeCommit: service.outbox.add,
        independent: true,
      });
      cancel(1);
    };
    await expect(unitOfWork(work, { transaction, beforeCommit: service.outbox.add })).rejects.toMatchObject({
      code: '40001',
    });
  });

  test.each([
    ['cancelled', () => cancel(1), [2], 0],
    ['replaced', () => plan('later', 3600, { key: 1 }), [2], 1],
  ])('a timer that is %s after the scheduler has read it does not fire', async (_, change, fired, left) => {
    const service = await startService();
    await service.transact(() => (plan(1, 0), plan(2, 0)));
    const db = service.boss.getDb();
    const executeSql = db.executeSql.bind(db);
    let changing;
    db.executeSql = async (text, values) => {
      if (text.includes('fired as (')) await (changing ??= service.transact(change));
      return executeSql(text, values);
    };
    const { got } = await service.join('mail');
    await service.outbox.idle();
    expect({ got, left: (await timersIn(service)).length }).toEqual({ got: fired, left });
  });

  test('while one process fires earlier timers, another does not fire later ones past them', async () => {
    const service = await startService();
    await service.declare('ledger');
    await service.transact(() => plan(1, 0));
    // Holds the statement that fires the first timer.
    await service.rows(`create function hold() returns trigger language plpgsql as $$ begin perform pg_advisory_xact_lock(1); return new; end $$;
      create trigger hold before insert on pgboss.job for each row when (new.name = 'typemux/ledger' and new.data ->> 'event' like '%{"n":1}%')
      execute function hold()`);
    const release = await holdCommit(service, (tx) => tx.query('select pg_advisory_xact_lock(1)'));
    onCleanup(release);
    const { got } = await service.join('ledger', { concurrency: 1 });
    await untilBlocked(service);
    await service.transact(() => plan(2, 0));
    const other = await startService({ url: service.url });
    const db = other.boss.getDb();
    const [executeSql, tried] = [db.executeSql.bind(db), gate()];
    db.executeSql = (text, values) =>
      executeSql(text, values).finally(() => text.includes('fired as (') && tried.open());
    await other.join('other');
    await tried.opened;
    expect(await timersIn(service)).toHaveLength(2);
    await release();
    await service.outbox.idle();
    expect(got).toEqual([1, 2]);
  });

  test('a timer that cannot be fired stays, and a lasting failure is reported once', async () => {
    const printed = captureStderr();
    const service = await startService();
    await service.declare('mail');
    await service.transact(() => plan(1, 0));
    await service.rows(`create sequence tries;
      create function refuse() returns trigger language plpgsql as $$ begin perform nextval('tries'); raise 'disk full'; end $$;
      create trigger refuse before insert on pgboss.job for each row execute function refuse()`);
    const { got } = await service.join('mail');
    await until(async () => (await service.rows('select last_value from tries'))[0].last_value >= 12);
    await service.rows('drop trigger refuse on pgboss.job');
    await service.outbox.idle();
    expect({ got, printed }).toEqual({
      got: [1],
      printed: [expect.stringMatching(/firing scheduled events keeps failing[^]*disk full/)],
    });
  });
});

describe('the stored format', () => {
  const golden = () => JSON.parse(read('__tests__/outbox/golden/v1-timer.json'));
  const tenant = new AsyncLocalStorage();
  const start = () =>
    startService({
      context: { tenantid: tenant },
      registry: newRegistry({
        key: () => 'customer 3',
        envelope: () => ({ id: 'overdue-7', time: '2030-01-31T09:00:00Z' }),
      }),
    });
  const store = ({ pool }, job) =>
    pool.query(
      `insert into pgboss.job (name, id, state, start_after, keep_until, data, singleton_key)
       select name, id, state, start_after, keep_until, data, singleton_key from json_populate_record(null::pgboss.job, $1)`,
      [JSON.stringify(job)],
    );

  test('the golden row is what is written', async () => {
    const { transact, rows } = await start();
    await tenant.run('acme', () =>
      transact(() => schedule(new Placed(7), { at: new Date('2130-01-31T09:30:00Z'), key: 'order 7' })),
    );
    const stored = await rows(
      `select name, id, state, start_after, keep_until, data, singleton_key from ${TIMERS}`,
    );
    expect(JSON.parse(JSON.stringify(stored))).toEqual([
      { ...golden(), singleton_key: expect.stringMatching(/^[\da-f-]{36}$/) },
    ]);
  });

  test('the golden row is cancelled by its key, and delivered whole', async () => {
    const service = await start();
    await service.declare('ledger', { ordered: true });
    await store(service, golden());
    await service.transact(() => cancel('order 7'));
    expect(await timersIn(service)).toEqual([]);

    await store(service, { ...golden(), start_after: '2020-01-01' });
    const got = [];
    await service.join('ledger', { ordered: true }, (event) =>
      got.push([event, envelopeOf(event), tenant.getStore()]),
    );
    await service.outbox.idle();
    expect(got).toMatchObject([
      [{ n: 7 }, { id: 'overdue-7', extensions: { partitionkey: 'customer 3' } }, 'acme'],
    ]);
  });

  test("the manual's script moves the timers to a table of their own", async () => {
    const service = await startService();
    await service.declare('mail');
    await service.transact(() => [1, 2, 3].forEach((n) => plan(n)));
    const before = await timersIn(service);
    await service.pool.query(/```sql\n([^]*?)```/.exec(read('docs/scheduling.md'))[1]);
    expect(await timersIn(service)).toEqual(expect.arrayContaining(before));
    expect(await service.rows('select from pgboss.job_common')).toEqual([]);

    const { got } = await service.join('mail');
    await service.transact(() => (cancel(1), plan(2, 0), plan(4, 0)));
    await service.outbox.idle();
    expect({ got: got.sort(), left: (await timersIn(service)).length }).toEqual({ got: [2, 4], left: 1 });
  });

  test.each([true, false])(
    'a fired job has the columns that pg-boss gives a published one (ordered: %s)',
    async (ordered) => {
      const { declare, join, transact, commit, rows } = await startService({ keyOf: () => 'one' });
      await declare('mail', { ordered, retries: 3, retryDelaySeconds: 7, timeoutSeconds: 11 });
      await commit(new Placed(1));
      await transact(() => plan(2, 0));
      const { got } = await join('fires');
      await until(() => got.length > 0);
      const jobs =
        await rows(`select to_jsonb(j) - '{id,data,created_on,start_after,keep_until}'::text[] as columns,
      (keep_until - start_after)::text as kept, (start_after - created_on)::text as delay from pgboss.job j where name = 'typemux/mail'`);
      expect(jobs).toEqual([jobs[0], jobs[0]]);
    },
  );

  test('a timer of a later format stays as a backlog, and holds up no other', async () => {
    const service = await startService();
    await service.transact(() => plan(1, 0));
    await store(service, { ...golden(), start_after: '2020-01-01', data: { format: 3, type: 'placed' } });
    const { got } = await service.join('mail');
    await until(async () => got.length > 0 && (await service.stats('mail')).backlog === 1);
    expect(await timersIn(service)).toMatchObject([{ data: { format: 3 } }]);
  });

  test('the maintenance of pg-boss neither deletes a timer that is years overdue, nor warns of many', async () => {
    const clock = new TestClock();
    const service = await startService({ bossOptions: { clock, warningQueueSize: 2 } });
    const warnings = [];
    service.boss.on('warning', ({ message }) => warnings.push(message));
    await service.boss.createQueue('other');
    await service.boss.send('other');
    await service.transact(() => range(3).forEach((n) => plan(n)));
    await clock.setTime(clock.now() + 3000 * DAY);
    await service.boss.supervise();
    const names = (await service.rows('select name from pgboss.job')).map(({ name }) => name);
    expect({ names, warnings }).toEqual({ names: Array(3).fill('typemux-scheduled'), warnings: [] });
  });
});

describeWithFirstRelease('beside an earlier release', () => {
  test.each(RELEASES)(
    '%s neither sees nor touches a timer, and delivers its event once that is fired',
    async (version) => {
      const service = await startService();
      const old = await release(version);
      const registry = new old.EventRegistry({ source: '/shop' }).add(Placed, { type: 'placed' });
      const [outbox, mux, got] = [old.createOutbox({ boss: service.boss, registry }), new old.TypeMux(), []];
      mux.on(Placed, ({ n }) => void got.push(n));
      await service.transact(() => (plan(1, 0), plan(2, 3600)));
      const before = await timersIn(service);

      const consumer = await outbox.consume('ledger', mux);
      onCleanup(() => consumer.stop());
      await service.commit(new Placed(0));
      await until(async () => (await outbox.stats()).ledger.backlog === 0);
      await service.boss.supervise();
      expect({ got, groups: Object.keys(await outbox.stats()), timers: await timersIn(service) }).toEqual({
        got: [0],
        groups: ['ledger'],
        timers: before,
      });
      expect(await service.stats('ledger')).toMatchObject({ backlog: 1 });

      await service.join('other');
      await service.outbox.idle();
      expect(got).toEqual([0, 1]);
    },
  );
});

describe('the command', () => {
  const command = useCommand('scheduled');
  async function start() {
    const service = await startService();
    const typemux = (args) => command(service.url, args);
    const json = async (args) => JSON.parse((await typemux(`${args} --json`)).stdout);
    await service.transact(() => {
      schedule(new Booked(3), { at: new Date('2130-01-31T09:30:00Z') });
      plan(2, 7300, { key: 'red\u001b[31m' });
      plan(1, 1859);
    });
    return { ...service, typemux, json };
  }

  test('lists the timers earliest first, and shows one in full', async () => {
    const { typemux, json } = await start();
    const listed = await json('scheduled');
    const [id, dueAt] = [expect.any(String), expect.any(String)];
    expect(listed).toEqual([
      { id, type: 'placed', key: '1', dueAt },
      { id, type: 'placed', key: 'red\u001b[31m', dueAt },
      { id, type: 'booked', dueAt: '2130-01-31T09:30:00.000Z' },
    ]);
    const { stdout, stderr } = await typemux('scheduled --limit 2');
    expect({
      rows: stdout
        .trim()
        .split('\n')
        .map((line) => line.split(/ {2,}/)),
      stderr,
    }).toEqual({
      rows: [
        ['ID', 'TYPE', 'DUE', 'KEY'],
        [listed[0].id, 'placed', 'in 30m', '1'],
        [listed[1].id, 'placed', 'in 2h', 'red\\u001b[31m'],
      ],
      stderr: 'Only the first 2 are listed. Raise --limit to see more.\n',
    });
    expect(await json('scheduled --type booked')).toEqual([listed[2]]);
    expect(await json('scheduled --type placed --key 1')).toEqual({
      ...listed[0],
      event: expect.stringContaining('{"n":1}'),
    });
    expect((await typemux(`scheduled ${listed[2].id}`)).stdout).toMatch(
      /^due +2130-01-31T09:30:00.000Z .*\nevent .*\{"n":3\}/m,
    );
  });

  test('gives the same times under another DateStyle', async () => {
    const { json, rows, url } = await start();
    const listed = await json('scheduled');
    await rows(`alter database ${url.split('/').at(-1)} set datestyle = 'German'`);
    expect(await json('scheduled')).toEqual(listed);
  });

  test('cancels one by its id or its key, and fails for one that does not wait', async () => {
    const { typemux, json, transact } = await start();
    const [, second, third] = await json('scheduled');
    expect(await typemux(`scheduled ${third.id} --cancel`)).toMatchObject({
      code: 0,
      stdout: '1 cancelled\n',
    });
    expect(await json('scheduled --type placed --key 1 --cancel')).toEqual({ cancelled: 1 });
    for (const args of [`--cancel ${third.id}`, third.id, '--type misspelt'])
      expect(await typemux(`scheduled ${args}`)).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('No such event is scheduled'),
      });
    expect(await json('scheduled')).toEqual([second]);
    await transact(() => unschedule(Placed, second.key));
    expect(await typemux('scheduled --json')).toMatchObject({ code: 0, stdout: '[]\n' });
  });

  test.each([
    ['--type a --key -1', 'is ambiguous. Did you forget'],
    ['--cancel', '--cancel needs an ID, or --type and --key.'],
    ['--type placed --cancel', '--cancel needs an ID, or --type and --key.'],
    ['--key 1', '--key needs --type.'],
    ['mail', 'An ID is a UUID, as scheduled prints it.'],
    ['--all', 'scheduled has no option --all.'],
  ])('refuses scheduled %s', async (args, message) => {
    expect(await command('postgres://', `scheduled ${args}`)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(message),
    });
  });

  test('stats --check passes while timers wait, and fails once one is overdue', async () => {
    const { typemux, declare, rows } = await start();
    await declare('mail');
    expect(await typemux('stats --check')).toMatchObject({
      code: 0,
      stdout: expect.not.stringContaining('scheduled'),
    });
    await rows("update pgboss.job set start_after = now() - interval '1 hour'");
    expect(await typemux('stats --check')).toMatchObject({
      code: 1,
      stderr: 'mail has a backlog older than 300 s: no consumer\n',
    });
    expect((await typemux('waiting mail')).stderr).toContain('typemux scheduled lists them');
  });
});
