import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from '@jest/globals';
import { Test, type TestingModule } from '@nestjs/testing';
import { Recorder, TypeMux } from 'typemux';
import 'typemux/jest';
import { TypeMuxModule } from 'typemux/nest';
import { createTestOutbox, type TestOutbox } from 'typemux/testing';
import { DataSource } from 'typeorm';
import { startPostgres, type Postgres } from '../../__tests__/support/postgres.js';
import { AppModule, eventsModule } from './app.module.js';
import { OrderPlaced, registry, ShipmentPrepared } from './contracts.js';
import { Order } from './ordering/order.js';
import { Orders } from './ordering/orders.js';
import { Shipment } from './shipping/shipping.js';

// The whole application, on a real database. The test outbox replaces pg-boss.

let postgres: Postgres;
let outbox: TestOutbox;
let app: TestingModule;
let recorder: Recorder;

beforeAll(async () => {
  postgres = await startPostgres();
  process.env.DATABASE_URL = postgres.url;
});
afterAll(() => postgres.stop());

beforeEach(async () => {
  outbox = createTestOutbox({ registry });
  app = await Test.createTestingModule({ imports: [AppModule] })
    .overrideModule(eventsModule)
    .useModule(TypeMuxModule.forRoot({ outbox }))
    .compile();
  await app.init();
  recorder = Recorder.attach(app.get(TypeMux));
});
afterEach(async () => {
  await app.get(DataSource).query('truncate orders, shipments');
  await app.close();
});

test('an order gets a shipment, which changes its status', async () => {
  await app.get(Orders).place('A', 2);
  await outbox.settle();

  const { manager } = app.get(DataSource);
  expect(recorder).toHavePublishedInOrder(OrderPlaced, ShipmentPrepared);
  expect(await manager.find(Shipment)).toEqual([{ orderId: 'A', insuredFor: '9.00 EUR' }]);
  expect(await manager.find(Order)).toEqual([{ id: 'A', cents: 900, status: 'shipping' }]);
});

test('an order over the credit limit publishes nothing', async () => {
  await expect(app.get(Orders).place('B', 50)).rejects.toThrow('over the credit limit');
  await outbox.settle();
  expect(recorder).toHavePublishedNothing();

  await app.get(Orders).place('A', 2);
  expect(recorder).toHavePublishedTimes(OrderPlaced, 1);
});
