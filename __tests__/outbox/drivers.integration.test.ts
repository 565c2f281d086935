import { afterAll, afterEach, beforeAll, describe, expect, jest, test } from '@jest/globals';
import pg from 'pg';
import { bindPublisher, unitOfWork } from 'typemux';
import { transactionOf } from 'typemux/outbox';
import { drivers } from '../support/drivers.js';
import { throwing } from '../support/observe.js';
import { startPostgres } from '../support/postgres.js';
import { harness, Placed, removeGroups, startBoss } from './setup.js';

const boom = new Error('boom');
let postgres;
beforeAll(async () => void (postgres = await startPostgres()));
afterAll(() => postgres.stop());

describe.each(Object.keys(drivers))('the outbox with %s, sharing one connection with pg-boss', (driver) => {
  let database, producerBoss, consumerBoss;
  const setUp = async (settings?, handle?) => {
    const [producer, consumer] = [harness(database, producerBoss), harness(database, consumerBoss)];
    const joined = await consumer.join('mail', settings, handle);
    return { ...producer, ...joined };
  };
  beforeAll(async () => {
    database = drivers[driver](postgres.url);
    [producerBoss, consumerBoss] = [await startBoss(database), await startBoss(database)];
  });
  afterEach(async () => {
    await consumerBoss.offWork('typemux/mail');
    await removeGroups(consumerBoss);
  });
  afterAll(async () => {
    await Promise.all([producerBoss.stop(), consumerBoss.stop()]);
    await database.close();
  });

  test('a group that the producer has never seen does not hang it, and commit and rollback hold', async () => {
    const { commit, transact, outbox, settled, got } = await setUp();
    await expect(transact((tx) => outbox.add([new Placed(0)], tx).then(throwing(boom)))).rejects.toBe(boom);
    for (const n of [1, 2]) await commit(new Placed(n));
    await settled('mail');
    expect(got.sort()).toEqual([1, 2]);
  });

  test("the inbox hands the handler this driver's transaction", async () => {
    const rows = [];
    const handle = async (event) => rows.push(...(await database.run(transactionOf(event), 'select 7 as n')));
    const { commit, settled } = await setUp({ inbox: { transaction: database.transaction } }, handle);
    const event = new Placed(1);
    await commit(event, event);
    await settled('mail');
    expect(rows).toEqual([{ n: 7 }]);
  });

  test('a handle with no open transaction is refused, and stores nothing', async () => {
    const { outbox, stats, stop } = await setUp();
    await stop();
    const add = (tx) => outbox.add([new Placed(1)], tx);
    const committed = await database.transaction(async (tx) => [tx]);
    const rolledBack = await database.transaction((tx) => Promise.reject([tx])).catch((thrown) => thrown);
    for (const [tx] of [committed, rolledBack]) await expect(add(tx)).rejects.toThrow(/no open transaction/);
    await expect(add(database.db)).rejects.toThrow(/no open transaction|PGlite itself/);
    // The connection is now in another transaction, so only the unit can tell.
    const stray = await unitOfWork((tx) => bindPublisher(() => add(tx)), {
      transaction: database.transaction,
    });
    await expect(database.transaction(stray)).rejects.toThrow(/no open transaction/);
    expect((await stats('mail')).backlog).toBe(0);
  });

  test('the number of statements does not grow with the events', async () => {
    const { transact, outbox, stop } = await setUp();
    await stop();
    const count = (events) =>
      transact(async (tx) => {
        const query = jest.spyOn(driver === 'PGlite' ? tx : pg.Client.prototype, 'query');
        await outbox.add(
          Array.from({ length: events }, (_, n) => new Placed(n)),
          tx,
        );
        const statements = query.mock.calls.length;
        query.mockRestore();
        return statements;
      });
    // The first use of a group takes a few more.
    await count(1);
    await outbox.deadLetters('mail');
    const usual = driver === 'pg' || driver === 'PGlite' ? 2 : 3;
    expect({ forOne: await count(1), forMany: await count(2000) }).toEqual({ forOne: usual, forMany: usual });
  });
});
