import { expect, test } from '@jest/globals';
import 'typemux/jest';
import { recorded } from 'typemux/testing';
import { Money, OrderPlaced } from '../contracts.js';
import { Order } from './order.js';

test(
  'placing an order publishes its total',
  recorded((recorder) => {
    Order.place('A', new Money(450, 'EUR'), 2);
    expect(recorder).toHavePublished(OrderPlaced, { total: new Money(900, 'EUR') });
  }),
);
