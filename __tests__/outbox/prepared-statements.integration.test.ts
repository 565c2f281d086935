import { expect, test } from '@jest/globals';
import pg from 'pg';
import { publish } from 'typemux';
import { createEventBus } from 'typemux/bus';
import { createOutbox } from 'typemux/outbox';
import { useBuses } from '../bus/setup.js';
import { throwing } from '../support/observe.js';
import { harness, newRegistry, Placed } from './setup.js';

const { startService, startInTwoSchemas, newBus, newDatabase, onCleanup } = useBuses();
const boom = new Error('boom');

/** With one connection, the pool shows every statement that the outbox has prepared. */
const startPrepared = (options = {}) => startService({ max: 1, preparedStatements: true, ...options });

/** Each prepared statement of a connection: the first table that it names, and how often it has run. */
async function preparedOn(connection) {
  const { rows } = await connection.query(
    `select substring(statement from '[^ ]+\\.(?:subscription|job)') as "table", (generic_plans + custom_plans)::int as runs
     from pg_prepared_statements order by prepare_time`,
  );
  return rows;
}

test.each([undefined, false])(
  'with preparedStatements: %s, nothing is prepared',
  async (preparedStatements) => {
    const { join, commit, settled, pool } = await startService({ max: 1, preparedStatements });
    const { got } = await join('mail');
    await commit(new Placed(1));
    await settled('mail');
    expect({ got, prepared: await preparedOn(pool) }).toEqual({ got: [1], prepared: [] });
  },
);

test.each([false, true])(
  'each statement is prepared once, and a rollback still drops its events (hand-written: %s)',
  async (handWritten) => {
    const { join, commit, transact, outbox, settled, pool } = await startPrepared({ handWritten });
    const { got } = await join('mail');
    await expect(transact((tx) => outbox.add([new Placed(0)], tx).then(throwing(boom)))).rejects.toBe(boom);
    await commit(new Placed(1));
    await commit(new Placed(2), new Placed(3));
    await settled('mail');
    expect({ got: got.sort(), prepared: await preparedOn(pool) }).toEqual({
      got: [1, 2, 3],
      prepared: [
        { table: 'pgboss.subscription', runs: 3 },
        { table: 'pgboss.job', runs: 3 },
      ],
    });
  },
);

test('a pg Client prepares too, and an object with executeSql gets plain text', async () => {
  const { url, declare, outbox, stats } = await startPrepared();
  await declare('mail');
  const client = new pg.Client({ connectionString: url });
  await client.connect();
  onCleanup(() => client.end());
  const countAfterAdd = async (tx) => {
    await client.query('begin');
    await outbox.add([new Placed(1)], tx);
    await client.query('commit');
    return (await preparedOn(client)).length;
  };
  expect({
    executeSql: await countAfterAdd({ executeSql: (text, values) => client.query(text, values) }),
    client: await countAfterAdd(client),
    backlog: (await stats('mail')).backlog,
  }).toEqual({ executeSql: 0, client: 2, backlog: 2 });
});

test('a connection whose first add met a failed transaction stores later events', async () => {
  const { declare, transact, commit, stats } = await startPrepared();
  await declare('mail');
  const failing = transact((tx) => tx.query('select 1 / 0').catch(() => publish(new Placed(0))));
  await expect(failing).rejects.toThrow();
  await commit(new Placed(1));
  expect((await stats('mail')).backlog).toBe(1);
});

test('a connection that has lost its statements fails the transaction, and so loses no event', async () => {
  const { declare, commit, pool, stats } = await startPrepared();
  await declare('mail');
  await commit(new Placed(1));
  await pool.query('discard all');
  await expect(commit(new Placed(2))).rejects.toMatchObject({ code: '26000' });
  expect((await stats('mail')).backlog).toBe(1);
});

test('an outbox prepares at most 100 statements, and runs the others unnamed', async () => {
  const { boss, commit, pool, rows } = await startPrepared();
  for (let group = 0; group < 110; group++) {
    await boss.createQueue(`typemux/g${group}`);
    await boss.subscribe('typemux/placed', `typemux/g${group}`);
  }
  for (const n of [1, 2]) await commit(new Placed(n));
  expect({
    prepared: (await preparedOn(pool)).length,
    jobs: (await rows('select from pgboss.job')).length,
  }).toEqual({ prepared: 100, jobs: 220 });
});

test('a running producer follows a new group, and a migration of the tables', async () => {
  const { join, commit, rows, outbox } = await startPrepared();
  const mail = await join('mail');
  // After five runs, PostgreSQL may keep one plan.
  for (let n = 0; n < 7; n++) await commit(new Placed(n));
  await outbox.idle();
  await rows(`alter table pgboss.job add column extra int not null default 1;
    alter table pgboss.queue alter column policy type varchar(100);
    alter table pgboss.subscription alter column event type varchar(500), alter column name type varchar(500);
    update pgboss.version set version = version + 1`);
  const audit = await join('audit');
  await commit(new Placed(7));
  await outbox.idle();
  expect({ mail: mail.got.length, audit: audit.got }).toEqual({ mail: 8, audit: [7] });
});

test('outboxes share a connection: those of one schema share their statements, and another schema has its own', async () => {
  const [a, b] = await startInTwoSchemas();
  const shared = await startService({ url: a.url, max: 1, bossOptions: { schema: 'a' } });
  const [inA, inB] = [await a.join('mail'), await b.join('mail')];
  for (const [n, { boss }] of [a, b, a].entries()) {
    const { outbox, commit } = harness(shared, boss, { preparedStatements: true });
    await outbox.deadLetters('mail');
    await commit(new Placed(n));
    await outbox.idle();
  }
  expect({ a: inA.got, b: inB.got, prepared: await preparedOn(shared.pool) }).toEqual({
    a: [0, 2],
    b: [1],
    prepared: [
      { table: 'a.subscription', runs: 2 },
      { table: 'a.job', runs: 2 },
      { table: '"B-b".subscription', runs: 1 },
      { table: '"B-b".job', runs: 1 },
    ],
  });
});

test.each([
  [undefined, 0],
  [true, 2],
])('a bus with preparedStatements: %s prepares %i statements', async (preparedStatements, count) => {
  const url = await newDatabase();
  const outbox = { registry: newRegistry(), database: url, preparedStatements };
  const { bus, pool, stored } = await newBus({ url, max: 1, outbox });
  bus.group('mail').on(Placed, () => {});
  await bus.start({ consume: false });
  await bus.unitOfWork(() => publish(new Placed(1)));
  expect({ stored: await stored('mail'), count: (await preparedOn(pool)).length }).toEqual({
    stored: [1],
    count,
  });
});

test('a value that is not a boolean is refused', async () => {
  const { boss, url } = await startService();
  const options = { registry: newRegistry(), preparedStatements: 'false' };
  expect(() => createOutbox({ boss, ...options })).toThrow(/true or false as preparedStatements/);
  expect(() => createEventBus({ outbox: { database: url, ...options } })).toThrow(
    /true or false as outbox.preparedStatements/,
  );
});
