import { afterEach, beforeEach, expect, jest, test } from '@jest/globals';
import { TransactionHost } from '@nestjs-cls/transactional';
import { Test, type TestingModule } from '@nestjs/testing';
import { publishAsync, Recorder, TypeMux } from 'typemux';
import 'typemux/jest';
import { TypeMuxModule } from 'typemux/nest';
import { createTestOutbox, type TestOutbox } from 'typemux/testing';
import { Money, OrderPlaced, registry, ShipmentPrepared } from '../contracts.js';
import { Shipment, Shipping } from './shipping.js';

// The group alone, with no pg-boss and no database.

const placed = new OrderPlaced('A', new Money(900, 'EUR'));
const insert = jest.fn<(entity: unknown, row: Shipment) => Promise<void>>();
let outbox: TestOutbox;
let app: TestingModule;
let recorder: Recorder;

beforeEach(async () => {
  insert.mockReset();
  // ShipmentPrepared has no group here, because the module that handles it is left out.
  outbox = createTestOutbox({ registry, onUnrouted: () => undefined });
  app = await Test.createTestingModule({
    imports: [TypeMuxModule.forRoot({ outbox })],
    providers: [Shipping, { provide: TransactionHost, useValue: { tx: { insert } } }],
  }).compile();
  await app.init();
  recorder = Recorder.attach(app.get(TypeMux));
});
afterEach(() => app.close());

test('a shipment is insured for the total of its order', async () => {
  await publishAsync(placed);
  await outbox.settle();
  expect(insert.mock.calls).toEqual([[Shipment, { orderId: 'A', insuredFor: '9.00 EUR' }]]);
  expect(recorder).toHavePublished(ShipmentPrepared, { orderId: 'A' });
});

test('a shipment that could not be stored is prepared a second later', async () => {
  const lost = new Error('the connection was lost');
  insert.mockRejectedValueOnce(lost);
  // With no listener, the failure would be printed.
  app.get(TypeMux).notices.on('error', () => undefined);
  await publishAsync(placed);
  await outbox.settle({ allowFailures: true });
  expect(recorder.failures).toMatchObject([{ error: lost }]);
  expect(recorder).not.toHavePublished(ShipmentPrepared);

  await outbox.advance(1000);
  expect(recorder).toHavePublishedTimes(ShipmentPrepared, 1);
});
