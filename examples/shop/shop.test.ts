import { expect, test } from '@jest/globals';
import { Recorder, withPublisher } from 'typemux';
import 'typemux/jest';
import { OrderPlaced, ReceiptMailed, StockReserved } from './events.js';
import { Order } from './order.js';
import { Shop } from './shop.js';
import { openDatabase } from './store.js';

const form = { id: 'A', email: 'a@example.com', sku: 'mug', quantity: 1 };

test('placing an order publishes OrderPlaced', async () => {
  const recorder = new Recorder();
  await withPublisher(recorder, () => Order.place(form, { priceOf: () => Promise.resolve(9) }));
  expect(recorder).toHavePublished(OrderPlaced, { orderId: 'A', quantity: 1 });
});

test('the last mug is sold once, and the second buyer gets no mail', async () => {
  const db = await openDatabase();
  const mailedTo: string[] = [];
  const shop = new Shop(db, (to) => Promise.resolve(void mailedTo.push(to)));
  const recorder = Recorder.attach(shop.bus);

  await shop.placeOrder(form);
  expect(recorder).toHavePublishedInOrder(OrderPlaced, ReceiptMailed);
  expect(recorder).toHavePublishedTimes(StockReserved, 1);

  recorder.clear();
  const second = shop.placeOrder({ ...form, id: 'B', email: 'b@example.com' });
  await expect(second).rejects.toThrow('not enough mug in stock');
  expect(recorder).toHavePublishedNothing();
  expect(mailedTo).toEqual(['a@example.com']);
  expect((await db.query('select id from orders')).rows).toEqual([{ id: 'A' }]);
  await db.close();
});
