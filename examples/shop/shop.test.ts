import type { PGlite } from '@electric-sql/pglite';
import { afterEach, beforeEach, expect, jest, test } from '@jest/globals';
import { Recorder } from 'typemux';
import 'typemux/jest';
import { createTestOutbox } from 'typemux/testing';
import { OrderPlaced, ReceiptMailed, registry, StockReserved } from './events.js';
import type { SendMail } from './mail.js';
import { Shop } from './shop.js';
import { openDatabase } from './store.js';

// The whole shop, on a real database.

const form = { id: 'A', email: 'a@example.com', sku: 'mug', quantity: 1 };
let db: PGlite;

beforeEach(async () => {
  db = await openDatabase();
});
afterEach(() => db.close());

test('the last mug is sold once, and the second buyer gets no mail', async () => {
  const outbox = createTestOutbox({ registry });
  const mailedTo: string[] = [];
  const shop = new Shop(db, outbox, (to) => Promise.resolve(void mailedTo.push(to)));
  const recorder = Recorder.attach(shop.bus);
  await shop.bus.start();

  await shop.placeOrder(form);
  await outbox.settle();
  expect(recorder).toHavePublishedInOrder(OrderPlaced, StockReserved, ReceiptMailed);
  expect(recorder).toHavePublishedTimes(StockReserved, 1);

  recorder.clear();
  const second = shop.placeOrder({ ...form, id: 'B', email: 'b@example.com' });
  await expect(second).rejects.toThrow('not enough mug in stock');
  await outbox.settle();
  expect(recorder).toHavePublishedNothing();
  expect(mailedTo).toEqual(['a@example.com']);
  expect((await db.query('select id from orders')).rows).toEqual([{ id: 'A' }]);
  await shop.bus.close();
});

test('the receipt also arrives through the real outbox', async () => {
  const sendMail = jest.fn<SendMail>();
  const shop = new Shop(db, { registry, database: db }, sendMail);
  await shop.bus.start();

  await shop.placeOrder(form);
  await shop.bus.outbox.idle();
  await shop.bus.close();
  expect(sendMail.mock.calls).toEqual([['a@example.com', 'Thank you for order A.']]);
});
