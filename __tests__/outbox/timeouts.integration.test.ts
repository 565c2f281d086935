import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from '@jest/globals';
import { currentTransaction, unitOfWork } from 'typemux';
import { deliveryOf, transactionOf } from 'typemux/outbox';
import { gate, until } from '../support/async.js';
import { useServices } from './services.js';
import { Placed } from './setup.js';

const { startService } = useServices();
const placed = (count) => [...Array(count).keys()].map((n) => new Placed(n));
const never = () => gate().opened;

describe.each([
  ['pgTransaction', false],
  ['a hand-written function', true],
])('an inbox with %s', (_, handWritten) => {
  test.each([
    ['in JavaScript', never],
    ['in a query', (event) => transactionOf(event).query('select pg_sleep(600)')],
    ['in a nested unit', () => unitOfWork(never)],
  ])('a handler that hangs %s is rolled back, and frees its connection', async (_, hang) => {
    const { join, commit, inbox, untilDead, rows, outbox, settled } = await startService({
      max: 1,
      handWritten,
    });
    await rows('create table effects (n int)');
    // The second event must succeed within this timeout, also on a busy machine.
    const { got } = await join('mail', { inbox, retries: 0, timeoutSeconds: 4 }, async (event) => {
      await transactionOf(event).query('insert into effects values ($1)', [event.n]);
      if (event.n === 0) await hang(event);
    });
    await commit(new Placed(0));
    await untilDead('mail', 1);
    await commit(new Placed(1));
    await settled('mail');
    await until(
      async () =>
        (
          await rows(
            "select from pg_stat_activity where xact_start < now() - interval '1 s' and datname = current_database()",
          )
        ).length === 0,
    );
    expect({ got, effects: await rows('select n from effects') }).toEqual({ got: [1], effects: [{ n: 1 }] });
    expect((await outbox.deadLetters('mail'))[0].cause.message).toMatch(/took over 4 s/);
  });

  test('every way to write late fails', async () => {
    const { join, commit, transaction, untilDead, rows, pool } = await startService({ max: 1, handWritten });
    await rows('create table effects (n int)');
    const [resume, tried, storage] = [gate(), gate(), new AsyncLocalStorage()];
    const insert = (tx) => tx.query('insert into effects values (1)');
    const inbox = { transaction: (body) => transaction((tx) => storage.run(tx, body, tx)) };
    await join('mail', { inbox, retries: 0, timeoutSeconds: 1 }, async (event) => {
      const tx = transactionOf(event);
      await resume.opened;
      const ways = [
        () => insert(tx),
        () => insert(storage.getStore()),
        () => insert(transactionOf(event)),
        () => insert(currentTransaction() ?? pool),
        () => unitOfWork(insert, { transaction }),
      ];
      const results = await Promise.allSettled(ways.map(async (write) => write()));
      tried.open([deliveryOf(event).signal.aborted, ...new Set(results.map(({ status }) => status))]);
    });
    await commit(new Placed(0));
    await untilDead('mail', 1);
    // Another request now has the pool's only connection.
    expect(await transaction(() => (resume.open(), tried.opened))).toEqual([true, 'rejected']);
    expect(await rows('select n from effects')).toEqual([]);
  });

  test('handlers that deadlock the pool recover without using an attempt, and the error names the cause', async () => {
    const { join, commit, inbox, pool, settled, stats, declare } = await startService({ handWritten });
    const allInside = gate();
    let inside = 0;
    // Only the deliveries that got their connection in the first half of the timeout count as deadlocked.
    const settings = { retries: 0, timeoutSeconds: 6 };
    await declare('mail', settings);
    await commit(...placed(30));
    const { errors } = await join('mail', { inbox, ...settings }, async () => {
      if (++inside === 10) allInside.open();
      await allInside.opened.then(() => pool.query('select 1'));
    });
    await settled('mail');
    expect((await stats('mail')).deadLetters).toBe(0);
    expect(errors[0].error).toMatchObject({
      code: 'TYPEMUX_POOL_EXHAUSTED',
      message: expect.stringMatching(/queries through the pool.*runs 9 at a time/),
    });
  });
});

test('waiting for a connection uses neither the timeout nor an attempt', async () => {
  const { join, inbox, pool, settled, stats, url } = await startService({ max: 1 });
  const attempts = [];
  const { errors } = await join('mail', { inbox, retries: 0, timeoutSeconds: 1 }, (event) =>
    attempts.push(deliveryOf(event).attempt),
  );
  const held = await pool.connect();
  await (await startService({ url })).commit(new Placed(1));
  await until(() => errors.length > 0);
  held.release();
  await settled('mail');
  expect({
    attempts,
    error: errors[0].error.message,
    deadLetters: (await stats('mail')).deadLetters,
  }).toEqual({ attempts: [1], error: expect.stringMatching(/got no connection/), deadLetters: 0 });
});

test('a timeout during COMMIT makes no dead letter of committed effects', async () => {
  const { join, commit, transaction, settled, stats } = await startService();
  const timedOut = gate();
  const inbox = { transaction: (body) => transaction((tx) => body(tx).then(() => timedOut.opened)) };
  await join('mail', { inbox, retries: 0, timeoutSeconds: 1 }, (event) =>
    deliveryOf(event).signal.addEventListener('abort', timedOut.open),
  );
  await commit(new Placed(1));
  await settled('mail');
  expect((await stats('mail')).deadLetters).toBe(0);
});

test('a raised timeout reaches events that are already stored, and dead letters', async () => {
  const { join, commit, untilDead, outbox, settled, boss, rows } = await startService();
  const first = await join('mail', { retries: 0, timeoutSeconds: 1 }, never);
  await commit(new Placed(0));
  await untilDead('mail', 1).then(first.stop);
  await commit(new Placed(1));
  await outbox.retry(
    'mail',
    (await outbox.deadLetters('mail')).map(({ id }) => id),
  );

  const [slow, attempts] = [gate(), []];
  const { got } = await join(
    'mail',
    { retries: 0, timeoutSeconds: 60 },
    (event) => (attempts.push(deliveryOf(event).attempt), slow.opened),
  );
  await until(() => attempts.length === 2);
  // As if the handlers had run for 50 s.
  await rows(`update pgboss.job set started_on = now() - interval '50 s'`);
  await boss.supervise();
  expect(await rows('select distinct state, expire_seconds > 60 as raised from pgboss.job')).toEqual([
    { state: 'active', raised: true },
  ]);
  slow.open();
  await settled('mail');
  expect({ got: got.sort(), attempts: attempts.sort() }).toEqual({ got: [0, 1], attempts: [1, 2] });
});

test('a consumer that dies in a long query does not keep its event locked', async () => {
  const { join, commit, inbox, rows, settled } = await startService();
  const { got } = await join('mail', { inbox, retries: 5, timeoutSeconds: 1 }, async (event) => {
    if (deliveryOf(event).attempt > 1) return;
    const tx = transactionOf(event);
    const sleeping = tx.query('select pg_sleep(600)');
    await until(
      async () =>
        (
          await rows(
            "select from pg_stat_activity where wait_event = 'PgSleep' and datname = current_database()",
          )
        ).length > 0,
    );
    // This is all that the server sees of a SIGKILL.
    tx.connection.stream.destroy();
    await sleeping;
  });
  await commit(new Placed(0));
  await settled('mail');
  expect(got).toEqual([0]);
});

test.each([
  ['0', '6s'],
  ['1min', '6s'],
  ['1500ms', '1500ms'],
])('a statement_timeout of %s becomes %s in a delivery, and only there', async (before, during) => {
  const { join, commit, inbox, pool, settled } = await startService({ max: 1 });
  const setting = async (db) => (await db.query('show statement_timeout')).rows[0].statement_timeout;
  await pool.query(`set statement_timeout = '${before}'`);
  const seen = [];
  await join(
    'mail',
    { inbox, timeoutSeconds: 5 },
    async (event) => void seen.push(await setting(transactionOf(event))),
  );
  await commit(new Placed(0));
  await settled('mail');
  expect({ seen, afterwards: await setting(pool) }).toEqual({ seen: [during], afterwards: before });
});
