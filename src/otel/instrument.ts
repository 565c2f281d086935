import { context, metrics, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import type { Attributes, Context, Link, MeterProvider, Span, TracerProvider } from '@opentelemetry/api';
import { envelopeOf, envelopes } from '../cloudevents/envelope.js';
import { checkOptions } from '../internal/arguments.js';
import { classNameOf, describe } from '../internal/describe.js';
import { isThenable } from '../internal/thenable.js';
import { internalsOf, isWithin, type Interceptor, type MuxInternals, type TypeMux } from '../mux/index.js';
import { publishHooks, type PublishHook } from '../publisher.js';
import { SubscriptionHandle, type Subscription } from '../subscription.js';
import { activeTraceContext, remoteSpan } from './trace-context.js';

interface InstrumentOptions {
  /** The default is the global one. */
  tracerProvider?: TracerProvider | undefined;
  /** The default is the global one, which must be set before this call. */
  meterProvider?: MeterProvider | undefined;
}

/** In seconds, as the messaging conventions advise. */
const BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];

/**
 * Gives each handler call on a mux and its children a span, under the span that was active at `publish`,
 * and records counts and durations. Events' data stays out of both.
 *
 * @example
 * instrument(mux);
 */
export function instrument(mux: TypeMux, options: InstrumentOptions = {}): Subscription {
  const internals = internalsOf(mux, 'instrument');
  checkOptions(options, ['tracerProvider', 'meterProvider'], 'instrument');
  const tracer = (options.tracerProvider ?? trace).getTracer('typemux');
  const meter = (options.meterProvider ?? metrics).getMeter('typemux');
  const sent = meter.createCounter('messaging.client.sent.messages', { unit: '{message}' });
  const consumed = meter.createCounter('messaging.client.consumed.messages', { unit: '{message}' });
  const duration = meter.createHistogram('messaging.process.duration', {
    unit: 's',
    advice: { explicitBucketBoundaries: BUCKETS },
  });

  // The context at `publish` of each held event. It moves to `deliveryContexts` when the event reaches the mux.
  const heldContexts = new WeakMap<object, Context>();
  const deliveryContexts = new WeakMap<object, Context | undefined>();

  const publishHook: PublishHook = (event, at) => {
    if (at !== undefined && !isWithin(at as MuxInternals, internals)) return;
    envelopeOf(event);
    if (at === undefined) {
      // The first wins: a unit of work may hand the event on to an event loop.
      if (!heldContexts.has(event)) heldContexts.set(event, context.active());
    } else {
      deliveryContexts.set(event, heldContexts.get(event));
      heldContexts.delete(event);
      if (!envelopes.received.has(event)) sent.add(1, operationAttributes('send', event));
    }
  };

  const interceptor: Interceptor = ({ event, handlerName, origin }, next) => {
    const common = {
      ...operationAttributes('process', event),
      'messaging.destination.subscription.name': handlerName,
    };
    const { parent, links } = parentAndLinks(event, deliveryContexts.get(event) ?? context.active());
    const attributes = {
      ...common,
      ...envelopeAttributes(event),
      ...(origin && { 'typemux.origin': origin }),
    };
    const span = tracer.startSpan(
      `process ${classNameOf(event)}`,
      { kind: SpanKind.CONSUMER, attributes, links },
      parent,
    );
    const start = performance.now();
    const end = (failure?: Attributes): void => {
      span.end();
      consumed.add(1, { ...common, ...failure });
      duration.record((performance.now() - start) / 1000, { ...common, ...failure });
    };
    const succeed = (result: unknown): unknown => (end(), result);
    const fail = (error: unknown): never => {
      end(recordFailure(span, error));
      throw error;
    };
    let result: unknown;
    try {
      result = context.with(trace.setSpan(parent, span), () => {
        const returned = next();
        return isThenable(returned) ? Promise.resolve(returned) : returned;
      });
    } catch (error) {
      fail(error);
    }
    // A synchronous handler stays synchronous, or `ask` could not be used.
    return isThenable(result) ? result.then(succeed, fail) : succeed(result);
  };

  const intercepting = mux.use(interceptor);
  const stop = (): void => {
    intercepting.unsubscribe();
    publishHooks.delete(publishHook);
    detach();
  };
  const detach = internals.addLifecycleHooks({ closed: stop });
  publishHooks.add(publishHook);
  envelopes.activeTrace = activeTraceContext;
  return new SubscriptionHandle(stop);
}

/** A received event continues its producer's trace, unless the receiver's own span is already part of that. */
function parentAndLinks(event: object, local: Context): { parent: Context; links: Link[] } {
  const producer = envelopes.received.has(event) ? remoteSpan(envelopeOf(event)) : undefined;
  if (!producer) return { parent: local, links: [] };
  const receiver = trace.getSpanContext(local);
  if (receiver?.traceId === producer.traceId) return { parent: local, links: [{ context: producer }] };
  const links = [producer, receiver].flatMap((linked) => (linked ? { context: linked } : []));
  return { parent: trace.setSpanContext(local, producer), links };
}

function operationAttributes(name: 'send' | 'process', event: object): Attributes {
  return {
    'messaging.system': 'typemux',
    'messaging.operation.name': name,
    'messaging.operation.type': name,
    'messaging.destination.name': classNameOf(event),
  };
}

function envelopeAttributes(event: object): Attributes {
  const { id, source, type, correlationId, causationId } = envelopeOf(event);
  return {
    'messaging.message.id': id,
    'messaging.message.conversation_id': correlationId,
    ...(causationId && { 'typemux.causation_id': causationId }),
    ...(source && {
      'cloudevents.event_id': id,
      'cloudevents.event_source': source,
      'cloudevents.event_type': type,
    }),
  };
}

function recordFailure(span: Span, error: unknown): Attributes {
  const isError = typeof (error as Partial<Error> | null | undefined)?.stack === 'string';
  const failure = { 'error.type': isError ? classNameOf(error as Error) : '_OTHER' };
  span.recordException(isError ? (error as Error) : describe(error));
  span.setAttributes(failure).setStatus({ code: SpanStatusCode.ERROR });
  return failure;
}
