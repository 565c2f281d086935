import { randomUUID } from 'node:crypto';
import { checkEvent } from '../event.js';
import { envelopeState } from '../internal/process-state.js';

/**
 * What is known about an event, apart from its data. It is kept beside the event, never on it.
 *
 * @example
 * const { id, causationId }: Envelope = envelopeOf(new OrderPlaced('42'));
 */
export interface Envelope {
  readonly id: string;
  /** RFC 3339. For a received event it is as the producer wrote it, and may be absent. */
  readonly time?: string | undefined;
  /** For an event made in this process, `source` and `type` are filled in when it is first encoded. */
  readonly source?: string | undefined;
  readonly type?: string | undefined;
  readonly subject?: string | undefined;
  readonly dataschema?: string | undefined;
  /** Shared by a whole chain of events: the id of its first. */
  readonly correlationId: string;
  /** The id of the event whose handler published this one. */
  readonly causationId?: string | undefined;
  /** The W3C trace context of the span that was active when the event was published. */
  readonly traceparent?: string | undefined;
  readonly tracestate?: string | undefined;
  /** A received event's other attributes. They are written again if it is passed on. */
  readonly extensions: Readonly<Record<string, string | number | boolean>>;
}

export type TraceContext = Pick<Envelope, 'traceparent' | 'tracestate'>;

export const envelopes = envelopeState<Envelope, TraceContext>();

/**
 * An event's id, time, origin and cause. It is the same for the event's whole life.
 *
 * @example
 * mux.onAny((event) => console.log(envelopeOf(event).correlationId));
 */
export function envelopeOf(event: object): Envelope {
  const envelope = envelopes.byEvent.get(event);
  if (envelope) return envelope;
  checkEvent(event, 'envelopeOf');
  return createEnvelope(event, envelopes.ownFields.get(Object.getPrototypeOf(event) as object)?.(event));
}

/** Makes the envelope of a local event. `own` has no member that is `undefined`. */
export function createEnvelope(event: object, own: Partial<Envelope> | undefined): Envelope {
  const id = own?.id ?? randomUUID();
  const cause = envelopes.cause.getStore();
  const envelope = {
    id,
    time: new Date().toISOString(),
    correlationId: cause?.correlationId ?? id,
    ...(cause && { causationId: cause.id }),
    ...envelopes.activeTrace?.(),
    extensions: {},
    ...own,
  };
  envelopes.byEvent.set(event, envelope);
  return envelope;
}
