import { expect, test } from '@jest/globals';
import { TypeMux } from 'typemux';
import { onBatch } from 'typemux/runtime';
import { captureWarnings, throwing } from '../support/observe.js';
import { useServices } from './services.js';
import { Booked, harness, newRegistry, Placed } from './setup.js';

const { startService } = useServices();
const ignore = () => {};
class Unknown {}

test.each([
  ['onBatch', (mux) => onBatch(mux, Booked, ignore)],
  ['a stream', (mux) => mux.stream(Booked)],
  ['onBatch beside an onAny logger', (mux) => (onBatch(mux, Booked, ignore), mux.onAny(ignore))],
])('a type whose only taker is %s gets one warning', async (_, subscribe) => {
  const [warnings, mux, { join }] = [captureWarnings(), new TypeMux(), await startService()];
  subscribe(mux);
  onBatch(mux, Placed, ignore);
  await join('mail', {}, undefined, mux);
  expect(warnings).toEqual([expect.stringMatching(/only a stream or onBatch takes Booked.*mux.on\(\)/)]);
});

test('a handler for an unregistered class gets one warning, unless the group names its types', async () => {
  const [warnings, parent, { join }] = [captureWarnings(), new TypeMux(), await startService()];
  parent.on(Unknown, ignore);
  await join('explicit', { types: [Placed] }, undefined, parent.child('explicit'));
  expect(warnings).toEqual([]);
  await join('mail', {}, undefined, parent.child('mail'));
  parent.on(Unknown, ignore);
  expect(warnings).toEqual([
    expect.stringMatching(/handler for Unknown, which is not registered.*registry.add\(Unknown/),
  ]);
});

test('a handler that is added after consume() gets one warning, while the consumer runs', async () => {
  const [warnings, { join }] = [captureWarnings(), await startService()];
  const { mux, stop } = await join('mail');
  for (const type of [Placed, Booked, Booked]) mux.on(type, ignore);
  await stop();
  mux.on(Unknown, ignore);
  expect(warnings).toEqual([expect.stringMatching(/handler for Booked was added after consume\(\)/)]);
});

test('an unregistered subclass of a registered class gets one warning', async () => {
  class PlacedByPhone extends Placed {}
  const [warnings, { commit }] = [captureWarnings(), await startService()];
  await commit(new PlacedByPhone(1), new PlacedByPhone(2), new Unknown());
  expect(warnings).toEqual([
    expect.stringMatching(/^PlacedByPhone is not stored.*registry.add\(PlacedByPhone/),
  ]);
});

test('an instance that is stored in two committed transactions gets one warning; after a rollback it gets none', async () => {
  const [warnings, { commit, declare, transaction, outbox }] = [captureWarnings(), await startService()];
  const event = new Placed(1);
  await declare('mail');
  await transaction((tx) => outbox.add([event], tx).then(throwing(new Error('rolled back')))).catch(ignore);
  await commit(event, event);
  const received = await newRegistry().decode(newRegistry().encode(new Placed(2)));
  await commit(received).then(() => commit(received));
  expect(warnings).toEqual([]);
  await commit(event).then(() => commit(event));
  expect(warnings).toEqual([expect.stringMatching(/One instance of Placed was stored in two transactions/)]);
});

test.each([
  ['a handler', (parent) => parent.on(Placed, ignore), ignore],
  ['an onAny handler', (parent) => parent.onAny(ignore), ignore],
  ['a later handler', ignore, (parent) => parent.on(Placed, ignore)],
])('a child mux whose parent has %s for its events gets one warning', async (_, before, after) => {
  const [warnings, parent, { join }] = [captureWarnings(), new TypeMux(), await startService()];
  before(parent);
  await join('mail', {}, undefined, parent.child('a').child('mail'));
  after(parent);
  parent.child('a').on(Placed, ignore);
  expect(warnings).toEqual([expect.stringMatching(/typemux\/mail is a child.*run twice.*new TypeMux\(\)/)]);
});

test("another class with a registered class's name gets one warning, in a producer and in a group", async () => {
  const [warnings, mux, { commit, join, outbox }] = [captureWarnings(), new TypeMux(), await startService()];
  const copies = { Booked: class {} };
  await commit(new copies.Booked(), new copies.Booked());
  mux.on(copies.Booked, ignore);
  await expect(outbox.consume('mail', mux)).rejects.toThrow(/Another class named Booked is registered/);
  await join('mail', {}, undefined, mux);
  expect(warnings).toEqual([
    expect.stringMatching(/^Booked is not stored.*another class of that name.*loaded twice/),
    expect.stringMatching(/handler for Booked in typemux\/mail gets no events.*loaded twice/),
  ]);
});

test('eleven groups, of several outboxes, raise no warning, and all stop with pg-boss', async () => {
  const [warnings, service] = [captureWarnings(), await startService()];
  const consumers = [];
  for (let i = 0; i < 11; i++) consumers.push(await harness(service, service.boss).join(`group${i}`));
  expect(service.boss.listenerCount('stopped')).toBe(1);
  await service.boss.stop();
  // A consumer that still ran would warn of these.
  for (const { mux } of consumers) mux.on(Booked, ignore);
  expect(warnings).toEqual([]);
});
