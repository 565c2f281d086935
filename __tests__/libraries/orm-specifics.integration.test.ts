import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { publish, Recorder, unitOfWork, withPublisher } from 'typemux';
import { transactionOf } from 'typemux/outbox';
import pg from 'pg';
import * as library from 'typemux/transactions';
import { harness, Placed, removeGroups, startBoss } from '../outbox/setup.js';
import { gate } from '../support/async.js';
import { drivers } from '../support/drivers.js';
import { captureWarningCodes, throwing } from '../support/observe.js';
import { startPostgres } from '../support/postgres.js';
import { databases } from './databases.js';

const boom = new Error('boom');
const ignore = () => {};
let postgres, admin, boss, database, recorder, warnings;
const open = async (name) => (database = await databases[name](postgres.url, 2));
const delivered = () => recorder.ofType(Placed).map(({ n }) => n);

beforeAll(async () => {
  postgres = await startPostgres();
  admin = drivers.pg(postgres.url, 2);
  boss = await startBoss(admin);
  await admin.rows(
    'create table items (n int primary key); create table accounts (id int primary key, balance int); create table cards (id int primary key, account_id int)',
  );
});
beforeEach(async () => {
  await admin.rows('truncate items, accounts, cards');
  [recorder, warnings] = [new Recorder(), captureWarningCodes()];
});
afterEach(async () => {
  await database?.close();
  database = undefined;
  await removeGroups(boss);
});
afterAll(async () => {
  await boss.stop();
  await admin.close();
  await postgres.stop();
});

test.each(Object.entries(library))('%s refuses what is not its library', (name, create) => {
  expect(() => create({})).toThrow(`${name}() needs`);
  expect(() => create(undefined)).toThrow(/but got undefined/);
});

describe('outbox.add with the handle of a hand-written transaction', () => {
  test.each(Object.keys(databases).filter((name) => name.startsWith('Drizzle')))(
    '%s is stored',
    async (name) => {
      const { db } = await open(name);
      const { join, commit, stats } = harness({ transaction: (body) => db.transaction(body) }, boss);
      await (await join('mail')).stop();
      await commit(new Placed(1));
      expect({ backlog: (await stats('mail')).backlog, warnings }).toEqual({ backlog: 1, warnings: [] });
    },
  );

  test.each([
    ['Prisma 7', '$transaction', 'prismaTransaction'],
    ['Knex 3', 'transaction', 'knexTransaction'],
    ['Sequelize 6', 'transaction', 'sequelizeTransaction'],
    ['postgres.js 4', 'begin', 'postgresJsTransaction'],
  ])('%s names the function to use', async (name, method, expected) => {
    const { db } = await open(name);
    const { commit } = harness({ transaction: (body) => db[method](body) }, boss);
    await expect(commit(new Placed(1))).rejects.toThrow(`Use ${expected}() from typemux/transactions`);
  });

  test.each([
    ['arrays', (result) => ({ rows: result.rows.map(Object.values) })],
    [
      'renamed columns',
      (result) => ({ rows: result.rows.map(({ event, name }) => ({ EVENT: event, NAME: name })) }),
    ],
    ['no rows member', (result) => ({ records: result.rows })],
    ['a pair of rows and a count', (result) => [result.rows, 1]],
  ])('rows as %s are an error, and never "no subscribers"', async (_, reshape) => {
    const transaction = (body) =>
      admin.transaction((tx) => body({ executeSql: (...args) => tx.query(...args).then(reshape) }));
    const { join, commit } = harness({ transaction }, boss);
    await (await join('mail')).stop();
    await expect(commit(new Placed(1))).rejects.toThrow(/expected rows as objects/);
    expect(warnings).toEqual([]);
  });
});

test('TypeORM: events from a subscriber belong to the unit, also those of its commit hook', async () => {
  const { db, create } = await open('TypeORM 1');
  db.subscribers.push({
    afterInsert: ({ entity }) => publish(new Placed(entity.n)),
    beforeTransactionCommit: () => publish(new Placed('committing')),
  });
  const request = (work) => withPublisher(recorder, unitOfWork, work, { transaction: create() });
  await request((tx) => tx.insert('Item', { n: 1 }).then(throwing(boom))).catch(ignore);
  await request((tx) => tx.insert('Item', { n: 2 }));
  expect({ delivered: delivered(), warnings }).toEqual({ delivered: [2, 'committing'], warnings: [] });
});

test.each(Object.keys(databases).filter((name) => name.startsWith('Drizzle')))(
  "%s, hand-written: after a timeout, a prepared query and the library's own savepoint fail too",
  async (name) => {
    const { db } = await open(name);
    const { integer, pgTable } = await import(
      name.includes('1.0') ? 'drizzle-orm1/pg-core' : 'drizzle-orm/pg-core'
    );
    const items = pgTable('items', { n: integer() });
    const transaction = (body) => db.transaction(body);
    const { join, timeOutWhen } = harness({ transaction }, boss);
    const [resume, tried] = [gate(), gate()];
    let isInSavepoint = false;
    const { stop } = await join(
      'mail',
      { inbox: { transaction }, retries: 0, timeoutSeconds: 1 },
      async (event) => {
        const tx = transactionOf(event);
        expect(await tx.insert(items).values({ n: 1 }).returning()).toEqual([{ n: 1 }]);
        const prepared = tx.insert(items).values({ n: 2 }).prepare('late');
        await tx.transaction(async (nested) => {
          isInSavepoint = true;
          await resume.opened;
          tried.open(
            await Promise.allSettled(
              [() => prepared.execute(), () => nested.insert(items).values({ n: 3 })].map(async (write) =>
                write(),
              ),
            ),
          );
        });
      },
    );
    await timeOutWhen('mail', () => isInSavepoint).then(stop);
    resume.open();
    expect({ tried: await tried.opened, rows: await admin.rows('select n from items') }).toMatchObject({
      tried: [{ status: 'rejected' }, { status: 'rejected' }],
      rows: [],
    });
  },
);

test('pg: a connection that is lost in the moment of its checkout does not crash the process', async () => {
  const pool = new pg.Pool({ connectionString: postgres.url });
  const transaction = library.pgTransaction(pool);
  // A server that shuts down can send its error in the same packet as the end of the handshake.
  pool.once('acquire', (client) => queueMicrotask(() => client.connection.emit('error', boom)));
  await expect(transaction(async () => {})).rejects.toThrow(/not queryable/);
  await expect(transaction(async () => 'recovered')).resolves.toBe('recovered');
  await pool.end();
});

test("Knex: when pg's query_timeout keeps the rollback from being sent, the unit warns", async () => {
  const { default: createKnex } = await import('knex');
  const connection = { connectionString: postgres.url, query_timeout: 1000 };
  const knex = createKnex({ client: 'pg', connection, log: { warn() {} } });
  await admin.transaction(async (blocker) => {
    await blocker.query('lock table accounts');
    const work = (tx) => (publish(new Placed(1)), tx('accounts').select());
    await expect(
      withPublisher(recorder, unitOfWork, work, { transaction: library.knexTransaction(knex) }),
    ).rejects.toThrow('Query read timeout');
  });
  await knex.destroy();
  expect({ delivered: delivered(), warnings }).toEqual({
    delivered: [],
    warnings: ['TYPEMUX_UNCERTAIN_OUTCOME'],
  });
});

test('Knex: work that rolls back by itself is not taken for a commit', async () => {
  const { create } = await open('Knex 3');
  const work = (tx) => (publish(new Placed(1)), tx.rollback());
  await expect(withPublisher(recorder, unitOfWork, work, { transaction: create() })).rejects.toMatchObject({
    code: 'TYPEMUX_NOT_COMMITTED',
  });
  expect(delivered()).toEqual([]);
});

test('TypeORM on SQLite: commit, rollback and savepoints need no PostgreSQL', async () => {
  const { DataSource } = await import('typeorm');
  const db = await new DataSource({ type: 'sqljs' }).initialize();
  await db.query('create table items (n int)');
  const unit = (work) => unitOfWork(work, { transaction: library.typeormTransaction(db) });
  const add = (n) => (tx) => tx.query(`insert into items values (${n})`).then(() => publish(new Placed(n)));
  await withPublisher(recorder, async () => {
    await unit((tx) => add(1)(tx).then(throwing(boom))).catch(ignore);
    await unit(async (tx) => {
      await add(2)(tx);
      await unit((nested) =>
        unit(add(3))
          .then(() => add(4)(nested))
          .then(throwing(boom)),
      ).catch(ignore);
      await unitOfWork(add(5));
    });
  });
  expect({ rows: await db.query('select n from items'), delivered: delivered() }).toEqual({
    rows: [{ n: 2 }, { n: 5 }],
    delivered: [2, 5],
  });
  await db.destroy();
});

describe.each(Object.keys(databases).filter((name) => name.startsWith('MikroORM')))('%s', (name) => {
  test('events of the flush belong to the unit, and reach beforeCommit', async () => {
    const { db, Account, create } = await open(name);
    db.getEventManager().registerSubscriber({ afterCreate: ({ entity }) => publish(new Placed(entity.id)) });
    const seen = [];
    const beforeCommit = (events, tx) => {
      seen.push(...events.map(({ n }) => n));
      if (seen.length === 1) tx.persist(tx.create(Account, { id: 2, balance: 0 }));
    };
    const work = (tx) => void tx.persist(tx.create(Account, { id: 1, balance: 0 }));
    await withPublisher(recorder, unitOfWork, work, { transaction: create(), beforeCommit });
    expect({ seen, delivered: delivered(), warnings }).toEqual({
      seen: [1, 2],
      delivered: [1, 2],
      warnings: [],
    });
  });

  test("a failed nested unit keeps the outer unit's unflushed changes, and loses its own", async () => {
    const { Account, create } = await open(name);
    const work = async (tx) => {
      tx.persist(tx.create(Account, { id: 1, balance: 5 }));
      await unitOfWork(async (nested) => {
        (await nested.findOneOrFail(Account, 1)).balance = 999;
        nested.persist(nested.create(Account, { id: 2, balance: 0 }));
        await nested.flush();
        (await nested.findOneOrFail(Account, 1)).balance = 777;
        throw boom;
      }).catch((error) => expect(error).toBe(boom));
    };
    await unitOfWork(work, { transaction: create() });
    expect(await admin.rows('select * from accounts')).toEqual([{ id: 1, balance: 5 }]);
  });
});
