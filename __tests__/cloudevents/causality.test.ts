import { expect, jest, test } from '@jest/globals';
import { publish, Recorder, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { causality, envelopeOf } from 'typemux/cloudevents';
import { EventLoop } from 'typemux/runtime';
import { turn } from '../support/async.js';
import { Ping, Pong } from '../support/events.js';
import { Placed, registryOf, sample } from './setup.js';

function setUp() {
  const mux = new TypeMux();
  mux.use(causality());
  return { mux, recorder: Recorder.attach(mux) };
}

test.each([
  [
    'directly',
    (mux, events) => Promise.all(events.map((event) => withPublisher(mux, () => mux.publishAsync(event)))),
  ],
  ['in a unit of work', (mux, events) => withPublisher(mux, unitOfWork, () => events.forEach(publish))],
  [
    'through an event loop',
    (mux, events) => {
      const loop = new EventLoop(mux);
      events.forEach((event) => loop.publish(event));
      mux.on(Ping, ({ n }) => n === 22 && loop.enqueue(() => loop.exit()), { priority: -1 });
      return loop.run();
    },
  ],
])('two chains that run %s each record their own causes', async (_, run) => {
  const { mux, recorder } = setUp();
  mux.on(Ping, ({ n }) => n % 10 < 2 && turn().then(() => unitOfWork(() => publish(new Ping(n + 1)))));
  await run(mux, [new Ping(10), new Ping(20)]);
  const at = (n) => envelopeOf(recorder.ofType(Ping).find((event) => event.n === n));
  for (const first of [10, 20]) {
    expect([0, 1, 2].map((i) => at(first + i).causationId)).toEqual([
      undefined,
      at(first).id,
      at(first + 1).id,
    ]);
    expect([0, 1, 2].map((i) => at(first + i).correlationId)).toEqual(Array(3).fill(at(first).id));
  }
});

test('a received event is the cause of events that have no handler, or that go to a recorder', async () => {
  const { mux, recorder } = setUp();
  const elsewhere = new Recorder();
  mux.on(Placed, () => [mux.publish(new Pong()), withPublisher(elsewhere, publish, new Pong())]);
  mux.publish(await registryOf().decode(sample({ id: 'theirs', correlationid: 'chain' })));
  for (const { causationId, correlationId } of [recorder, elsewhere].map((one) =>
    envelopeOf(one.single(Pong)),
  )) {
    expect({ causationId, correlationId }).toEqual({ causationId: 'theirs', correlationId: 'chain' });
  }
});

test.each(['before', 'after'])(
  'a registry without envelope, made %s one with it, keeps the own id',
  (when) => {
    class Paid {}
    const options = [{}, { envelope: () => ({ id: 'own' }) }];
    const registries = (when === 'before' ? options : options.reverse()).map((one) =>
      registryOf(one, {}, Paid),
    );
    const { mux, recorder } = setUp();
    mux.on(Paid, () => mux.publish(new Pong()));
    const paid = new Paid();
    mux.publish(paid);
    expect({
      causationId: envelopeOf(recorder.single(Pong)).causationId,
      stored: registries.map((registry) => registry.encode(paid).id),
    }).toEqual({ causationId: 'own', stored: ['own', 'own'] });
  },
);

test('an envelope that is first read much later has the time and the cause of its publish', async () => {
  const [mux, ping, pong] = [new TypeMux(), new Ping(), new Pong()];
  const now = jest.spyOn(Date, 'now').mockReturnValue(1000);
  mux.use(causality());
  mux.on(Ping, () => publish(pong));
  await withPublisher(mux, unitOfWork, () => (publish(ping), now.mockReturnValue(2000)));
  now.mockReturnValue(3000);
  expect(envelopeOf(pong)).toMatchObject({
    time: '1970-01-01T00:00:02.000Z',
    causationId: envelopeOf(ping).id,
  });
  expect(envelopeOf(ping).time).toBe('1970-01-01T00:00:01.000Z');
});
