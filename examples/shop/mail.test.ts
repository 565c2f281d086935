import { afterEach, beforeEach, expect, jest, test } from '@jest/globals';
import { Recorder } from 'typemux';
import { createEventBus, type EventBus } from 'typemux/bus';
import 'typemux/jest';
import { createTestOutbox, type TestOutbox } from 'typemux/testing';
import { OrderPlaced, ReceiptMailed, registry } from './events.js';
import { addMailGroup, type SendMail } from './mail.js';

// The group alone, with no database.

const placed = new OrderPlaced('A', 'a@example.com', 'mug', 1);
const sendMail = jest.fn<SendMail>();
let outbox: TestOutbox;
let bus: EventBus;
let recorder: Recorder;

beforeEach(async () => {
  sendMail.mockReset();
  outbox = createTestOutbox({ registry });
  // By default, the failure that a test causes on purpose would be printed.
  bus = createEventBus({ outbox, onError: () => undefined });
  addMailGroup(bus, sendMail);
  recorder = Recorder.attach(bus);
  await bus.start();
});
afterEach(() => bus.close());

test('the buyer gets a receipt', async () => {
  await bus.publishAsync(placed);
  await outbox.settle();
  expect(sendMail.mock.calls).toEqual([['a@example.com', 'Thank you for order A.']]);
  expect(recorder).toHavePublished(ReceiptMailed, { orderId: 'A' });
});

test('if the mail server is down, the receipt goes out a minute later', async () => {
  const down = new Error('the mail server is down');
  sendMail.mockRejectedValueOnce(down);
  await bus.publishAsync(placed);
  await outbox.settle({ allowFailures: true });
  expect(recorder.failures).toMatchObject([{ error: down }]);

  await outbox.advance(59_999);
  expect(recorder).not.toHavePublished(ReceiptMailed);
  await outbox.advance(1);
  expect(recorder).toHavePublishedTimes(ReceiptMailed, 1);
});
