// A named import that an old version lacks would fail before `instrument` can name the remedy.
import * as api from '@opentelemetry/api';
import type { TraceContext } from '../cloudevents/internals.js';

// CloudEvents carries W3C trace context whatever propagator the application has set, so none is asked.

export function activeTraceContext(): TraceContext | undefined {
  const span = api.trace.getActiveSpan()?.spanContext();
  if (!span || !api.isSpanContextValid(span)) return undefined;
  const traceparent = `00-${span.traceId}-${span.spanId}-${span.traceFlags.toString(16).padStart(2, '0')}`;
  const tracestate = span.traceState?.serialize();
  return tracestate ? { traceparent, tracestate } : { traceparent };
}

const TRACEPARENT = /^(?!ff)[0-9a-f]{2}-([0-9a-f]{32})-([0-9a-f]{16})-([0-9a-f]{2})(?:$|-)/;

/** A malformed `traceparent` gives `undefined`: it costs the trace, not the event. */
export function remoteSpan({ traceparent = '', tracestate }: TraceContext): api.SpanContext | undefined {
  const [, traceId = '', spanId = '', flags = ''] = TRACEPARENT.exec(traceparent) ?? [];
  const span = {
    traceId,
    spanId,
    traceFlags: parseInt(flags, 16),
    isRemote: true,
    traceState: api.createTraceState(tracestate),
  };
  return api.isSpanContextValid(span) ? span : undefined;
}
