import { expect, test } from '@jest/globals';
import 'typemux/jest';
import { recorded } from 'typemux/testing';
import { OrderPlaced, PaymentOverdue } from './events.js';
import { Order, type Catalog } from './order.js';

const form = { id: 'A', email: 'a@example.com', sku: 'mug', quantity: 1 };
const catalog: Catalog = { priceOf: (sku) => Promise.resolve(sku === 'mug' ? 9 : undefined) };

test(
  'placing an order publishes OrderPlaced',
  recorded(async (recorder) => {
    await Order.place(form, catalog);
    expect(recorder).toHavePublished(OrderPlaced, { orderId: 'A', quantity: 1 });
  }),
);

test(
  'placing an order sets its payment deadline',
  recorded(async (recorder) => {
    await Order.place(form, catalog);
    expect(recorder).toHaveScheduled(PaymentOverdue, { orderId: 'A' });
  }),
);

test(
  'an order for an unknown product publishes nothing',
  recorded(async (recorder) => {
    await expect(Order.place({ ...form, sku: 'pot' }, catalog)).rejects.toThrow('we do not sell pot');
    expect(recorder).toHavePublishedNothing();
  }),
);
