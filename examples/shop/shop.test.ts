import { afterAll, expect, jest, test } from '@jest/globals';
import { Recorder } from 'typemux';
import 'typemux/jest';
import { createTestOutbox } from 'typemux/testing';
import { pgliteTransaction } from 'typemux/transactions';
import { rolledBack } from '../recipes/rolled-back.js';
import {
  OrderCancelled,
  OrderPlaced,
  PaymentOverdue,
  ReceiptMailed,
  registry,
  StockReserved,
} from './events.js';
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

test('an order is cancelled unless it is paid in 30 minutes, and its stock is sold again', () =>
  rolledBack(pgliteTransaction(db), async (transaction) => {
    const outbox = createTestOutbox({ registry });
    const shop = new Shop({ transaction, outbox }, jest.fn<SendMail>());
    const recorder = Recorder.attach(shop.bus);
    await shop.bus.start();

    await shop.placeOrder(form);
    await outbox.advance(29 * 60_000);
    expect(recorder).not.toHavePublished(OrderCancelled);
    await outbox.advance(60_000);
    expect(recorder).toHavePublished(OrderCancelled, { orderId: 'A' });
    await expect(shop.pay('A')).rejects.toThrow('order A is not open');

    await shop.placeOrder({ ...form, id: 'B' });
    await shop.pay('B');
    expect(recorder).toHaveUnscheduled(PaymentOverdue, 'B');
    await outbox.advance(60 * 60_000);
    expect((await transaction((tx) => tx.query('select id, state from orders order by id'))).rows).toEqual([
      { id: 'A', state: 'cancelled' },
      { id: 'B', state: 'paid' },
    ]);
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
