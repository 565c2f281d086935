import { afterAll, expect, jest, test } from '@jest/globals';
import { Recorder } from 'typemux';
import 'typemux/jest';
import { createTestOutbox } from 'typemux/testing';
import { pgliteTransaction } from 'typemux/transactions';
import { rolledBack } from '../recipes/rolled-back.js';
import { OrderPlaced, ReceiptMailed, registry, StockReserved } from './events.js';
import type { SendMail } from './mail.js';
import { Shop } from './shop.js';
import { openDatabase } from './store.js';

// The whole shop, on a real database. It has one mug in stock.

const form = { id: 'A', email: 'a@example.com', sku: 'mug', quantity: 1 };
const db = await openDatabase();
afterAll(() => db.close());

test('an order reserves stock and gets a receipt', async () => {
  await rolledBack(pgliteTransaction(db), async (transaction) => {
    const outbox = createTestOutbox({ registry });
    const shop = new Shop({ transaction, outbox }, jest.fn<SendMail>());
    const recorder = Recorder.attach(shop.bus);
    await shop.bus.start();

    await shop.placeOrder(form);
    await outbox.settle();
    expect(recorder).toHavePublishedInOrder(OrderPlaced, StockReserved, ReceiptMailed);
  });
  expect((await db.query('select id from orders')).rows).toEqual([]);
});

test('the last mug is sold once, and the second buyer gets no mail', () =>
  rolledBack(pgliteTransaction(db), async (transaction) => {
    const outbox = createTestOutbox({ registry });
    const mailedTo: string[] = [];
    const shop = new Shop({ transaction, outbox }, (to) => Promise.resolve(void mailedTo.push(to)));
    const recorder = Recorder.attach(shop.bus);
    await shop.bus.start();

    await shop.placeOrder(form);
    await outbox.settle();
    expect(recorder).toHavePublishedInOrder(OrderPlaced, ReceiptMailed);
    expect(recorder).toHavePublishedTimes(StockReserved, 1);

    recorder.clear();
    const second = shop.placeOrder({ ...form, id: 'B', email: 'b@example.com' });
    await expect(second).rejects.toThrow('not enough mug in stock');
    await outbox.settle();
    expect(recorder).toHavePublishedNothing();
    expect(mailedTo).toEqual(['a@example.com']);
    expect((await transaction((tx) => tx.query('select id from orders'))).rows).toEqual([{ id: 'A' }]);
  }));

test('the receipt also arrives through the real outbox', async () => {
  // Its consumers see only what has committed, so this test cannot share the database.
  const database = await openDatabase();
  const sendMail = jest.fn<SendMail>();
  const shop = new Shop(
    { transaction: pgliteTransaction(database), outbox: { registry, database } },
    sendMail,
  );
  await shop.bus.start();

  await shop.placeOrder(form);
  await shop.bus.outbox.idle();
  await shop.bus.close();
  await database.close();
  expect(sendMail.mock.calls).toEqual([['a@example.com', 'Thank you for order A.']]);
});
