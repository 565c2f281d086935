import { metrics as metricsApi, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { expect, test } from '@jest/globals';
import { publish, Query, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { envelopeOf } from 'typemux/cloudevents';
import { instrument } from 'typemux/otel';
import { EventLoop } from 'typemux/runtime';
import { Placed, registryOf, sample } from '../cloudevents/setup.js';
import { gate, turn } from '../support/async.js';
import { Ping, Pong } from '../support/events.js';
import { noticesOf, throwing } from '../support/observe.js';
import { telemetry } from '../support/telemetry.js';

function setUp() {
  const [mux, sdk] = [new TypeMux(), telemetry()];
  const subscription = instrument(mux, sdk.providers);
  const parents = () => sdk.spans().map((span) => span.parentSpanContext?.spanId);
  return { mux, subscription, parents, ...sdk };
}

test('each handler gets a span, which is active inside it and lasts until it settles', async () => {
  const { mux, spans, inSpan, parents } = setUp();
  const slow = gate();
  let active;
  mux.on(Ping, () => slow.opened.then(() => (active = trace.getActiveSpan().spanContext())), {
    name: 'slow',
  });
  mux.on(Ping, () => {}, { name: 'quick' });
  const event = new Ping();
  const request = await inSpan(() => mux.child('billing').publish(event));
  expect(spans()).toHaveLength(1);
  slow.open();
  await mux.drain();
  expect(parents()).toEqual([request.spanId, request.spanId]);
  expect({ name: spans()[1].name, kind: spans()[1].kind, context: spans()[1].spanContext() }).toEqual({
    name: 'process Ping',
    kind: SpanKind.CONSUMER,
    context: active,
  });
  expect(spans()[1].attributes).toEqual({
    'messaging.system': 'typemux',
    'messaging.operation.name': 'process',
    'messaging.operation.type': 'process',
    'messaging.destination.name': 'Ping',
    'messaging.destination.subscription.name': 'slow',
    'messaging.message.id': envelopeOf(event).id,
    'messaging.message.conversation_id': envelopeOf(event).id,
    'typemux.origin': 'billing',
  });
});

test.each([
  ['a unit of work', (mux, _, work) => withPublisher(mux, unitOfWork, work)],
  ['an event loop', (_, loop, work) => withPublisher(loop, work)],
  ['both', (_, loop, work) => withPublisher(loop, unitOfWork, work)],
])('the parent is the span that was active at publish, though %s held the event', async (_, hold) => {
  const { mux, inSpan, parents } = setUp();
  const loop = new EventLoop(mux);
  const publishers = [];
  mux.on(Ping, turn);
  mux.on(Ping, () => {});
  const work = async () => {
    for (const n of [1, 2]) publishers.push((await inSpan(() => publish(new Ping(n)))).spanId);
  };
  await inSpan(() => hold(mux, loop, work));
  loop.enqueue(() => loop.exit());
  await inSpan(() => loop.run());
  expect(parents()).toEqual(publishers.flatMap((id) => [id, id]));
});

test('an event that is published again belongs to its new span', async () => {
  const { mux, inSpan, parents } = setUp();
  const event = new Ping();
  mux.on(Ping, () => {});
  const first = await inSpan(() => withPublisher(mux, unitOfWork, () => publish(event)));
  const second = await inSpan(() => mux.publish(event));
  expect(parents()).toEqual([first.spanId, second.spanId]);
});

test('failures are recorded and counted, and go on unchanged', async () => {
  const { mux, spans, metrics } = setUp();
  const errors = noticesOf(mux, 'error');
  const failure = new RangeError('boom');
  mux.on(Ping, throwing(failure), { name: 'throws' });
  mux.on(Ping, () => Promise.reject({ card: 'secret' }), { name: 'rejects' });
  mux.on(Ping, () => {}, { name: 'works' });
  for (const n of [1, 2]) await mux.publishAsync(new Ping(n), { mode: 'isolated' });
  expect(errors[0].error).toBe(failure);
  expect(
    spans()
      .slice(0, 3)
      .map(({ status, attributes, events }) => [
        status.code,
        attributes['error.type'],
        events[0]?.attributes['exception.message'],
      ]),
  ).toEqual([
    [SpanStatusCode.ERROR, 'RangeError', 'boom'],
    [SpanStatusCode.ERROR, '_OTHER', 'a plain object'],
    [SpanStatusCode.UNSET, undefined, undefined],
  ]);
  const counted = (await metrics()).map(({ descriptor, dataPoints }) => [
    descriptor.name,
    dataPoints.map(({ value, attributes }) => `${value.count ?? value} ${attributes['error.type'] ?? 'ok'}`),
  ]);
  expect(Object.fromEntries(counted)).toEqual({
    'messaging.client.sent.messages': ['2 ok'],
    'messaging.client.consumed.messages': ['2 RangeError', '2 _OTHER', '2 ok'],
    'messaging.process.duration': ['2 RangeError', '2 _OTHER', '2 ok'],
  });
});

test('traceparent is that of the publish, travels, and is the parent at the other end; data stays out', async () => {
  const [producer, consumer, registry] = [setUp(), setUp(), registryOf()];
  let encoded, request;
  const work = async () => (request = await producer.inSpan(() => publish(new Placed('secret'))));
  await withPublisher(producer.mux, unitOfWork, work, {
    beforeCommit: ([event]) => (encoded = registry.encode(event)),
  });
  expect(encoded.traceparent).toBe(`00-${request.traceId}-${request.spanId}-01`);

  let passedOn;
  consumer.mux.on(Placed, (event) => (passedOn = registry.encode(event)));
  consumer.mux.publish(await registry.decode(encoded));
  const [span] = consumer.spans();
  expect({ trace: span.spanContext().traceId, parents: consumer.parents() }).toEqual({
    trace: request.traceId,
    parents: [request.spanId],
  });
  expect(span.links.map(({ context }) => context.spanId)).toEqual([request.spanId]);
  expect(span.attributes).toMatchObject({
    'cloudevents.event_id': encoded.id,
    'cloudevents.event_source': '/shop',
    'cloudevents.event_type': 'shop.order.placed',
  });
  expect(passedOn.traceparent).toBe(encoded.traceparent);
  expect(JSON.stringify([span.attributes, span.events, await consumer.metrics()])).not.toContain('secret');
});

test.each([
  ['is in the same trace', ({ traceId }) => `00-${traceId}-${'2'.repeat(16)}-01`, 1],
  ['is foreign and unsampled', () => `00-${'1'.repeat(32)}-${'2'.repeat(16)}-00`, 1],
  ['is malformed', () => 'nonsense', 0],
])("the receiver's own span is the parent when traceparent %s", async (_, traceparentFor, links) => {
  const { mux, inSpan, parents, spans } = setUp();
  mux.on(Placed, () => {});
  const receiver = await inSpan(async () => {
    mux.publish(
      await registryOf().decode(sample({ traceparent: traceparentFor(trace.getActiveSpan().spanContext()) })),
    );
  });
  expect({ parents: parents(), links: spans()[0].links.length }).toEqual({
    parents: [receiver.spanId],
    links,
  });
});

test('it changes no delivery: ask stays synchronous, and no more is wanted', () => {
  class CanShip extends Query<boolean> {}
  const { mux } = setUp();
  mux.on(CanShip, () => false);
  expect({ answer: mux.ask(new CanShip()), wanted: mux.wants(Pong) }).toEqual({
    answer: false,
    wanted: false,
  });
});

test('another mux, and this one after unsubscribing, record nothing', async () => {
  const { mux, subscription, spans, metrics } = setUp();
  const other = new TypeMux();
  other.use((_, next) => next());
  for (const one of [mux, other]) one.on(Ping, () => {});
  other.publish(new Ping());
  subscription.unsubscribe();
  mux.publish(new Ping());
  expect({ spans: spans(), metrics: await metrics() }).toEqual({ spans: [], metrics: [] });
});

test('an event that is published again after a rollback belongs to the second request', async () => {
  const { mux, inSpan, parents } = setUp();
  const event = new Placed(1);
  mux.on(Placed, () => {});
  const attempt = (options) =>
    inSpan(() => withPublisher(mux, unitOfWork, () => publish(event), options).catch(() => {}));
  await attempt({ beforeCommit: throwing('declined') });
  const second = await attempt({});
  expect({ parents: parents(), traceparent: envelopeOf(event).traceparent }).toEqual({
    parents: [second.spanId],
    traceparent: expect.stringContaining(second.spanId),
  });
});

test('metrics are recorded when the SDK starts after instrument()', async () => {
  const [mux, sdk] = [new TypeMux(), telemetry()];
  instrument(mux);
  metricsApi.setGlobalMeterProvider(sdk.providers.meterProvider);
  mux.on(Ping, () => {});
  mux.publish(new Ping());
  metricsApi.disable();
  expect(await sdk.metrics()).toHaveLength(3);
});

test('a root and its child, both instrumented, record once; an error status has its message', async () => {
  const { mux, providers, spans, metrics, subscription } = setUp();
  instrument(mux.child('a'), providers);
  noticesOf(mux, 'error');
  mux.on(Ping, throwing(new Error('out of stock')));
  mux.child('a').publish(new Ping());
  expect(spans().map(({ status }) => status)).toEqual([
    { code: SpanStatusCode.ERROR, message: 'out of stock' },
  ]);
  expect((await metrics()).map(({ dataPoints: [{ value }] }) => value.count ?? value)).toEqual([1, 1, 1]);
  subscription.unsubscribe();
  mux.child('a').publish(new Ping());
  expect(spans()).toHaveLength(2);
});
