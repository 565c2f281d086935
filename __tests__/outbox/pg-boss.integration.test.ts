import { createRequire } from 'node:module';
import { expect, jest, test } from '@jest/globals';
import { PgBoss } from 'pg-boss';
import { gate, until } from '../support/async.js';
import { throwing } from '../support/observe.js';
import { useServices } from './services.js';
import { harness, Placed, startBoss } from './setup.js';

// Each test pins a fact about pg-boss that a workaround in src/outbox/pg-boss relies on, or exists because of.

const { startService, newDatabase, onCleanup } = useServices();

async function withQueue(options = {}) {
  const service = await startService();
  await service.boss.createQueue('q', options);
  return service;
}

test("adapter: pg-boss has no accessor for its schema's name, and its pool is reachable", async () => {
  const { boss } = await startService({ bossOptions: { schema: 'jobs' } });
  const executeSql = jest.fn(async () => ({ rows: [] }));
  await boss.publish('typemux', {}, { db: { executeSql } });
  expect({
    sql: executeSql.mock.calls[0][0],
    schema: boss.schema,
    poolSize: boss.getDb().pool.totalCount,
  }).toEqual({
    sql: expect.stringContaining('FROM jobs.subscription'),
    schema: undefined,
    poolSize: expect.any(Number),
  });
});

test("adapter: insert looks an unknown queue up on pg-boss's own connection, until findJobs has cached it", async () => {
  const { boss, pool, url } = await startService();
  const other = await startService({ url });
  const db = { executeSql: (text, values) => pool.query(text, values) };
  for (const queue of ['q', 'cached']) await other.boss.createQueue(queue);
  await boss.findJobs('cached');
  const own = jest.spyOn(boss.getDb(), 'executeSql');
  const statementsFor = async (queue) => (
    own.mockClear(),
    await boss.insert(queue, [{}], { db }),
    own.mock.calls.length
  );
  expect({ unknown: await statementsFor('q'), cached: await statementsFor('cached') }).toEqual({
    unknown: 1,
    cached: 0,
  });
});

test('adapter: a job with no key is refused for an ordered queue, with this text and no code', async () => {
  const { boss } = await withQueue({ policy: 'key_strict_fifo' });
  const { message, code } = await boss.insert('q', [{}]).catch((error) => error);
  expect({ message, code }).toEqual({
    message: expect.stringMatching(/require a singletonKey$/),
    code: undefined,
  });
});

test('temporary-boss, connect: an instance that may not migrate demands the schema version of its package.json', async () => {
  const url = await newDatabase();
  const failureOfStart = async () => {
    const passive = new PgBoss({ connectionString: url, migrate: false });
    const { message } = await passive.start().catch((error) => error);
    await passive.stop();
    return message;
  };
  expect(await failureOfStart()).toMatch(/not installed$/);
  const { rows, boss } = await startService({ url });
  expect(await boss.schemaVersion()).toBe(
    createRequire(import.meta.url)('pg-boss/package.json').pgboss.schema,
  );
  await rows('update pgboss.version set version = version + 1');
  expect(await failureOfStart()).toMatch(/requires migrations$/);
});

test("temporary-boss: a first add sends one more statement, and nothing of pg-boss's start", async () => {
  const { url, declare } = await startService();
  const producer = await startService({ url });
  await declare('mail');
  const statements = await producer.transact(async (tx) => {
    const query = jest.spyOn(tx, 'query');
    await producer.outbox.add([new Placed(1)], tx);
    return query.mock.calls.map(([text]) => /pgboss\.(subscription|queue|job|version)/.exec(text)?.[1]);
  });
  expect(statements).toEqual(['subscription', 'queue', 'job']);
});

test('temporary-boss: a subclass of PgBoss with its own constructor stores events', async () => {
  class BossService extends PgBoss {
    constructor(config) {
      super({ connectionString: config.get('url'), supervise: false, schedule: false });
    }
  }
  class TracedBossService extends BossService {
    getSubscriptions = () => super.getSubscriptions();
  }
  const service = await startService();
  const boss = await new TracedBossService(new Map([['url', service.url]])).start();
  onCleanup(() => boss.stop());
  const { got } = await service.join('mail');
  await harness(service, boss).commit(new Placed(1));
  await service.settled('mail');
  expect(got).toEqual([1]);
});

test('fetcher, batch: a worker stores and fetches nothing until its batch has ended, and then fails what has no result', async () => {
  const { boss, rows } = await withQueue({ retryLimit: 0 });
  const [started, slow] = [gate(), gate()];
  const states = async () =>
    (await rows("select state from pgboss.job order by data ->> 'n'")).map(({ state }) => state);
  await boss.insert('q', [{ data: { n: 1 } }, { data: { n: 2 } }]);
  const id = await boss.work('q', { batchSize: 3, perJobResults: true }, async (jobs) => {
    started.open();
    await slow.opened;
    return jobs.filter(({ data }) => data.n === 1).map(({ id }) => ({ id, status: 'completed' }));
  });
  await started.opened;
  await boss.insert('q', [{ data: { n: 3 } }]);
  boss.notifyWorker(id);
  const during = await states();
  const retired = boss.offWork('q', { id, wait: true });
  slow.open();
  await retired;
  expect({ during, after: await states() }).toEqual({
    during: ['active', 'active', 'created'],
    after: ['completed', 'failed', 'created'],
  });
});

test.each([0, 1])(
  'outcomes: with %i retries, our own statement leaves a row as fail() does',
  async (retries) => {
    const { boss, rows, declare, commit, join } = await startService();
    const settings = { retries, retryDelaySeconds: 600 };
    await declare('mail', settings);
    await commit(new Placed(1));
    await boss.fail('typemux/mail', await boss.fetch('typemux/mail'), { message: 'boom' });
    await commit(new Placed(2));
    const { errors, stop } = await join('mail', settings, throwing({ message: 'boom' }));
    await until(() => errors.length > 0).then(stop);
    const [theirs, ours] = (await rows('select * from pgboss.job order by id')).map((row) => ({
      ...Object.fromEntries(
        Object.entries(row).map(([name, value]) => [name, value instanceof Date ? 'a time' : value]),
      ),
      id: 'any',
      data: 'any',
      waitsTenMinutes: row.start_after - row.started_on >= 600_000,
    }));
    expect(ours).toEqual(theirs);
  },
);

test('outcomes: a fetch takes the highest priority, then the oldest, and counts even a job that never failed', async () => {
  const { boss, rows } = await withQueue();
  for (const [n, priority] of [-1, 0, 0].entries()) await boss.send('q', { n }, { priority });
  const next = async () => (await boss.fetch('q'))[0];
  expect([await next(), await next(), await next()].map(({ data }) => data.n)).toEqual([1, 2, 0]);
  await rows("update pgboss.job set state = 'retry'");
  expect((await next()).retryCount).toBe(1);
});

test('outcomes, stored-events: the cause of an expiry is an object under value', async () => {
  const { boss, rows } = await withQueue({ expireInSeconds: 1 });
  await boss.send('q');
  await boss.fetch('q');
  await rows("update pgboss.job set started_on = now() - interval '1 hour'");
  await boss.supervise();
  expect(await rows('select output from pgboss.job')).toEqual([
    { output: { value: { message: expect.any(String) } } },
  ]);
});

test('stored-events: deleteJob also deletes a job that is running', async () => {
  const { boss } = await withQueue();
  const id = await boss.send('q');
  await boss.fetch('q');
  expect((await boss.deleteJob('q', id)).affected).toBe(1);
});

test('queues: createQueue ignores the settings of a queue that exists', async () => {
  const { boss, url } = await withQueue({ retryLimit: 1 });
  const other = await startBoss(undefined, { connectionString: url });
  onCleanup(() => other.stop());
  await other.createQueue('q', { retryLimit: 7 });
  expect((await boss.getQueue('q')).retryLimit).toBe(1);
});
