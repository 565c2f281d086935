import { afterEach, beforeEach, expect, jest, test } from '@jest/globals';
import { unitOfWork } from 'typemux';
import { gate, turn } from '../support/async.js';
import { combinations } from './databases.js';
import { openTestDatabase } from './test-database.js';

// The limits of the queue for a shared connection. databases.integration.test.ts shows that units take turns.

const BUSY = { code: 'TYPEMUX_CONNECTION_BUSY' };
let database, transaction;
const insert = (n) => (tx) => database.run(tx, `insert into items values (${n})`);

beforeEach(async () => {
  database = await openTestDatabase(
    combinations.find(({ name }) => name === 'TypeORM 1 on SQLite over sql.js'),
  );
  transaction = database.create();
  jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] });
});
afterEach(() => (jest.useRealTimers(), database.close()));

test('an independent unit that its outer unit awaits is refused after 30 s, and later units run', async () => {
  const waits = gate();
  const inner = () => (waits.open(), unitOfWork(insert(2), { transaction, independent: true }));
  const outer = unitOfWork((tx) => insert(1)(tx).then(inner), { transaction });
  await waits.opened;
  jest.advanceTimersByTime(30_000);
  await expect(outer).rejects.toMatchObject({
    ...BUSY,
    message: expect.stringContaining('independent: true'),
  });
  await unitOfWork(insert(3), { transaction });
  expect({ rows: await database.takeRows(), timers: jest.getTimerCount() }).toEqual({ rows: [3], timers: 0 });
});

test('the limit is for each turn, so a queue that moves may take longer', async () => {
  const slow = (n) => (tx) =>
    insert(n)(tx)
      .then(turn)
      .then(() => jest.advanceTimersByTime(29_999));
  await Promise.all([1, 2, 3, 4].map((n) => unitOfWork(slow(n), { transaction })));
  expect({ rows: await database.takeRows(), timers: jest.getTimerCount() }).toEqual({
    rows: [1, 2, 3, 4],
    timers: 0,
  });
});

test('at most 100,000 transactions wait, and the one that has its turn is not disturbed', async () => {
  const finish = gate();
  const first = transaction((tx) => insert(1)(tx).then(() => finish.opened));
  const waiting = Promise.allSettled(Array.from({ length: 100_000 }, () => transaction(insert(2))));
  await expect(transaction(insert(3))).rejects.toMatchObject({
    ...BUSY,
    message: expect.stringContaining('100000 others'),
  });
  jest.advanceTimersByTime(30_000);
  const codes = new Set((await waiting).map(({ reason }) => reason?.code));
  finish.open();
  await first;
  expect({ rows: await database.takeRows(), codes: [...codes] }).toEqual({ rows: [1], codes: [BUSY.code] });
});
