import { expect, jest, test } from '@jest/globals';
import { unitOfWork } from 'typemux';
import { read } from '../support/manual.js';
import { throwing } from '../support/observe.js';
import { useServices } from './services.js';
import { newRegistry, Placed } from './setup.js';

const { startService } = useServices();
const boom = new Error('boom');

test('a job that holds values is written and read as in the golden file', async () => {
  const stored = JSON.parse(read('__tests__/outbox/golden/v2-job.json'));
  const registry = newRegistry({ type: 'shop.order.placed' });
  const { declare, commit, boss, join, outbox } = await startService({ registry });
  await declare('mail');
  await commit(await registry.decode(stored.data.event));
  expect(await boss.findJobs(stored.name)).toMatchObject([stored]);
  const { got } = await join('mail');
  await outbox.idle();
  expect(got.map((n) => `${typeof n} ${n}`)).toEqual(['bigint 7']);
});

test('two events with the same own id run an inbox once', async () => {
  const { join, commit, inbox, outbox } = await startService({
    registry: newRegistry({ envelope: ({ n }) => ({ id: `order-${n}` }) }),
  });
  const { got } = await join('mail', { inbox });
  for (const n of [1, 1, 2]) await commit(new Placed(n));
  await outbox.idle();
  expect(got.sort()).toEqual([1, 2]);
});

test('retry() grants a full set of attempts, with the first delay again', async () => {
  const { join, commit, outbox, rows, untilDead } = await startService();
  const { errors } = await join('mail', { retries: 2, retryDelaySeconds: 100 }, throwing(boom));
  const delays = [];
  const failAll = async () => {
    for (await outbox.idle(); (await outbox.deadLetters('mail')).length === 0; await outbox.idle()) {
      delays.push(
        (await rows('select extract(epoch from start_after - now())::int as s from pgboss.job'))[0].s,
      );
      await rows('update pgboss.job set start_after = now()');
    }
  };
  await commit(new Placed(1));
  await failAll();
  await outbox.retry(
    'mail',
    (await outbox.deadLetters('mail')).map(({ id }) => id),
  );
  await failAll().then(() => untilDead('mail', 1));
  expect({ errors: errors.length, delays: delays.length, isFirstDelayAgain: delays[2] <= 200 }).toEqual({
    errors: 6,
    delays: 4,
    isFirstDelayAgain: true,
  });
});

test.each([true, false])(
  'with notify: %s, a producer sends NOTIFY or not, and the event arrives',
  async (notify) => {
    const { join, transact, outbox, settled } = await startService();
    const { got } = await join('mail', { notify });
    const statements = await transact(async (tx) => {
      const query = jest.spyOn(tx, 'query');
      await outbox.add([new Placed(1)], tx);
      return query.mock.calls.join();
    });
    await settled('mail');
    expect({ notifies: statements.includes('pg_notify'), got }).toEqual({ notifies: notify, got: [1] });
  },
);

test("the registry's key goes before keyOf, and may be a number", async () => {
  const keys = { 1: 7, 2: 'seven', 3: undefined, 4: {} };
  const registry = newRegistry({ key: ({ n }) => keys[n] });
  const { declare, commit, rows } = await startService({ registry, keyOf: () => 'of keyOf' });
  await declare('ledger', { ordered: true });
  await commit(new Placed(1), new Placed(2), new Placed(3));
  await expect(commit(new Placed(4))).rejects.toThrow(
    'key function of Placed must give a string or a number',
  );
  const stored = await rows(
    `select (data->>'event')::json->>'partitionkey' as key from pgboss.job order by id`,
  );
  expect(stored.map(({ key }) => key)).toEqual(['7', 'seven', 'of keyOf']);
});

test.each([
  ['a transaction', false, false],
  ['a transaction, with prepared statements', false, true],
  ['a savepoint', true, false],
])('the rollback of %s during add() leaves a job for no group', async (_, isNested, preparedStatements) => {
  const { declare, outbox, transaction, rows } = await startService({ preparedStatements });
  for (const group of ['a', 'b', 'c']) await declare(group);
  // The other branch fails after 0 to 5 statements, and so between each two of those of add().
  for (let statements = 0; statements <= 5; statements++) {
    let adding;
    const work = async (tx) => {
      adding = outbox.add([new Placed(statements)], tx).catch(() => {});
      for (let i = 0; i < statements; i++) await tx.query('select 1');
      throw boom;
    };
    const fail = () =>
      expect(unitOfWork(work, { transaction }))
        .rejects.toBe(boom)
        .then(() => adding);
    await (isNested ? unitOfWork(fail, { transaction }) : fail());
  }
  expect(await rows('select name from pgboss.job')).toEqual([]);
});
