import { afterAll, afterEach, beforeAll } from '@jest/globals';
import pg from 'pg';
import { pgTransaction } from 'typemux/transactions';
import { until } from '../support/async.js';
import { drivers } from '../support/drivers.js';
import { startPostgres } from '../support/postgres.js';
import { harness, startBoss } from './setup.js';

/** Gives the test file a PostgreSQL server, and each test the means to run services on databases of its own. */
export function useServices() {
  let postgres, admin;
  let databases = 0;
  const cleanups = [];
  beforeAll(async () => {
    postgres = await startPostgres();
    admin = new pg.Pool({ connectionString: postgres.url }).on('error', () => {});
  });
  afterEach(async () => {
    for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
  });
  afterAll(() => admin.end().then(() => postgres.stop()));

  async function newDatabase() {
    const name = `test_${++databases}`;
    await admin.query(`create database ${name}`);
    return postgres.url.replace(/postgres$/, name);
  }

  /** What one process has: a pool, pg-boss with its own connections, and an outbox. */
  async function startService({
    url,
    max = 10,
    handWritten = false,
    bossOptions = {},
    ...outboxOptions
  } = {}) {
    url ??= await newDatabase();
    const database = drivers.pg(url, max);
    if (!handWritten) database.transaction = pgTransaction(database.db);
    const boss = await startBoss(database, { connectionString: url, max: 4, ...bossOptions });
    const service = harness(database, boss, outboxOptions);
    cleanups.push(() =>
      service
        .stopAll()
        .then(() => boss.stop())
        .then(() => database.close()),
    );
    return {
      ...service,
      url,
      boss,
      pool: database.db,
      transaction: database.transaction,
      inbox: { transaction: database.transaction },
      rows: async (text) => (await boss.getDb().executeSql(text)).rows,
      /** Subscribes a group, and leaves it offline. */
      declare: async (group, settings?) => (await service.join(group, settings)).stop(),
      untilDead: (group, count) =>
        until(async () => (await service.stats(group)).deadLetters === count, {
          what: `${count} dead letters in ${group}`,
        }),
    };
  }

  /** Two services in one database, each with a pg-boss schema of its own. */
  async function startInTwoSchemas() {
    const url = await newDatabase();
    return [
      await startService({ url, bossOptions: { schema: 'a' } }),
      await startService({ url, bossOptions: { schema: '"B-b"' }, schema: '"B-b"' }),
    ];
  }
  return { newDatabase, startService, startInTwoSchemas, onCleanup: (cleanup) => cleanups.push(cleanup) };
}
