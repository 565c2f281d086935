import { expect, test } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { Recorder, TypeMux, withPublisher } from 'typemux';
import 'typemux/jest';
import { startPostgres } from '../../../__tests__/support/postgres.js';
import { AppModule } from '../app.module.js';
import { Money, OrderPlaced } from '../contracts.js';
import { Order } from './order.js';
import { Orders } from './orders.js';

test('placing an order publishes its total', () => {
  const recorder = new Recorder();
  withPublisher(recorder, () => Order.place('A', new Money(450, 'EUR'), 2));
  expect(recorder).toHavePublished(OrderPlaced, { total: new Money(900, 'EUR') });
});

test('an order over the credit limit publishes nothing', async () => {
  const postgres = await startPostgres();
  process.env.DATABASE_URL = postgres.url;
  const app = await Test.createTestingModule({ imports: [AppModule] }).compile();
  await app.init();
  const recorder = Recorder.attach(app.get(TypeMux));

  await expect(app.get(Orders).place('B', 50)).rejects.toThrow('over the credit limit');
  expect(recorder).toHavePublishedNothing();
  await app.get(Orders).place('A', 2);
  expect(recorder).toHavePublishedTimes(OrderPlaced, 1);
  await app.close();
  await postgres.stop();
});
