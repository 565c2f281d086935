import { expect, test } from '@jest/globals';
import { TypeMux } from 'typemux';
import { onBatch } from 'typemux/runtime';
import { captureWarnings, throwing } from '../support/observe.js';
import { useServices } from './services.js';
import { Booked, newRegistry, Placed } from './setup.js';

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
