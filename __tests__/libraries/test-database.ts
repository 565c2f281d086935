import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { until } from '../support/async.js';
import { startProxy } from './proxy.js';

const ignore = () => {};
let lastNumber = 0;
/** A number that no other row, lock or database of this process has. */
export const nextNumber = () => ++lastNumber;

const TABLES = [
  'items (n int primary key)',
  'locks (n int primary key)',
  'accounts (id int primary key, balance int)',
  'cards (id int primary key, account_id int)',
];
const CHILDREN = 'children (n int references locks (n) deferrable initially deferred)';

/** What differs between the databases. `endings` are statements that end a transaction. */
const dialects = {
  PostgreSQL: {
    tables: [...TABLES, CHILDREN],
    endings: ['commit', 'rollback'],
    connect: (connectionString) => new pg.Pool({ connectionString }).on('error', ignore),
    rowsOf: ({ rows }) => rows,
    // The victim is the transaction that first looks for a deadlock, so the rival must wait first, and look late.
    async openRival(admin) {
      const rival = await admin.connect();
      const [, , { rows }] = await rival.query(
        "begin; set local deadlock_timeout = '1h'; select pg_backend_pid() pid",
      );
      const isWaiting = async () =>
        (await admin.query(`select from pg_locks where pid = ${rows[0].pid} and not granted`)).rowCount > 0;
      return { rival, isWaiting };
    },
  },
  MariaDB: {
    tables: TABLES,
    endings: ['commit', 'rollback', 'create table if not exists items (n int)'],
    connect: (url) => mysql.createPool(url),
    rowsOf: ([rows]) => rows,
    // The victim is the transaction that has written less.
    async openRival(admin) {
      const rival = await admin.getConnection();
      await rival.query('begin');
      await rival.query(`insert into locks values ${Array.from({ length: 200 }, () => `(${nextNumber()})`)}`);
      return { rival, isWaiting: () => true };
    },
  },
  SQLite: {
    tables: [...TABLES, CHILDREN],
    endings: ['commit', 'rollback', 'insert or rollback into locks values (0), (0)'],
  },
};

/**
 * Makes an empty database, and opens a combination of databases.ts on it.
 * The result has what the opener gives, and the means to cause faults and to read what has committed.
 */
export async function openTestDatabase({ library: name, database: kind, driver, open }, serverUrl) {
  const dialect = dialects[kind];
  const hasServer = kind !== 'SQLite' && driver !== 'PGlite';
  const place = await (hasServer ? onServer(dialect, kind, serverUrl) : inProcess(driver));
  const library = await open(place.url, 30);
  const query = place.query ?? (async (text) => library.run(library.db, text));
  for (const table of dialect.tables) await query(`create table ${table}`);
  // A single connection is not replaced when it is lost.
  const hasPool = hasServer && !/Client|Connection/.test(driver);
  return {
    ...library,
    kind,
    url: place.url,
    hasPool,
    // The manual says that postgres.js 3 can crash or hang when a query meets a closing connection.
    survivesLostConnection: hasPool && name !== 'postgres.js 3',
    // It also gives its connection to other units as soon as a statement has ended the transaction.
    survivesEndedTransaction: name !== 'postgres.js 3',
    query,
    endings: dialect.endings,
    deadlock: place.deadlock,
    dropConnections: place.dropConnections,
    /** Gives the committed numbers, and deletes them. */
    async takeRows() {
      library.freeLeakedConnections?.();
      // On the library's own connection, an open transaction would show rows that have not committed. BEGIN fails then.
      if (kind === 'SQLite' && driver !== 'libSQL') await query('begin').finally(() => query('rollback'));
      const rows = await query(
        'select n from items union all select id from accounts where balance = 1 order by 1',
      );
      for (const table of ['items', 'accounts']) await query(`delete from ${table}`);
      return rows.map(({ n }) => Number(n));
    },
    close: async () => (await library.close(), place.close()),
  };
}

function inProcess(driver) {
  const folder = mkdtempSync(join(tmpdir(), 'typemux-sqlite-'));
  return {
    url: `sqlite:${driver.endsWith('in memory') ? ':memory:' : join(folder, 'data.db')}`,
    close: () => rmSync(folder, { recursive: true, force: true }),
  };
}

async function onServer(dialect, kind, serverUrl) {
  const name = `test_${process.pid}_${nextNumber()}`;
  const server = dialect.connect(serverUrl);
  await server.query(`create database ${name}`);
  if (kind === 'PostgreSQL')
    await server.query(
      `alter database ${name} set deadlock_timeout = '5ms'; alter database ${name} set synchronous_commit = off`,
    );
  await server.end();
  const url = Object.assign(new URL(serverUrl), { pathname: name }).href;
  const [admin, proxy] = [dialect.connect(url), await startProxy(url)];
  return {
    url: proxy.url,
    dropConnections: proxy.dropConnections,
    query: async (text) => dialect.rowsOf(await admin.query(text)),
    /** Makes the transaction in which `run` runs its SQL the victim of a real deadlock. */
    async deadlock(run) {
      const [first, second] = [nextNumber(), nextNumber()].map((n) => `insert into locks values (${n})`);
      await run(first);
      const { rival, isWaiting } = await dialect.openRival(admin);
      await rival.query(second);
      let hasEnded = false;
      const ended = rival
        .query(first)
        .catch(ignore)
        .then(() => rival.query('rollback'))
        .finally(() => ((hasEnded = true), rival.release()));
      await until(() => hasEnded || isWaiting());
      await run(second).finally(() => ended);
    },
    close: () => admin.end().then(proxy.stop),
  };
}
