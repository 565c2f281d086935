import { expect, test } from '@jest/globals';
import { Recorder, withPublisher } from 'typemux';
import { OrderPlaced, ReceiptMailed } from './events.js';
import { Order } from './order.js';
import { Shop } from './shop.js';

const form = { id: 'A', email: 'a@example.com', sku: 'tea', quantity: 2 };

test('placing an order publishes OrderPlaced', async () => {
  const recorder = new Recorder();
  await withPublisher(recorder, () => Order.place(form, { priceOf: () => Promise.resolve(4) }));
  expect(recorder.single(OrderPlaced)).toMatchObject({ orderId: 'A', quantity: 2 });
});

test('an order reserves stock and mails a receipt', async () => {
  const mailedTo: string[] = [];
  const shop = new Shop((to) => Promise.resolve(void mailedTo.push(to)));
  const recorder = Recorder.attach(shop.mux);
  await withPublisher(shop.mux, () => shop.placeOrder(form));
  await recorder.waitFor(ReceiptMailed);
  expect(mailedTo).toEqual(['a@example.com']);
  expect(shop.reserved.get('tea')).toBe(2);
});
