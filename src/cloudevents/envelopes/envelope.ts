import { randomUUID } from 'node:crypto';
import { checkEvent } from '../../event.js';
import { envelopeState } from '../../internal/process-state.js';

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
  /** A received event's other attributes, which are written again if it is passed on, or those that `envelope` gives. */
  readonly extensions: Readonly<Record<string, string | number | boolean>>;
}

export type TraceContext = Pick<Envelope, 'traceparent' | 'tracestate'>;

/** What must be noted at `publish`. The envelope, with its random id and its time as text, is made when first read. */
export interface Draft {
  readonly time?: number;
  readonly cause?: Envelope | undefined;
  readonly trace?: TraceContext | undefined;
  readonly own?: Partial<Envelope> | undefined;
  envelope?: Envelope | undefined;
}

export const envelopes = envelopeState<Envelope, Draft, TraceContext>();

/**
 * An event's id, time, origin and cause. It is the same for the event's whole life.
 *
 * @example
 * mux.onAny((event) => console.log(envelopeOf(event).correlationId));
 */
export function envelopeOf(event: object): Envelope {
  checkEvent(event, 'envelopeOf');
  return complete(draftOf(event));
}

export function draftOf(event: object): Draft {
  return (
    envelopes.byEvent.get(event) ??
    createDraft(event, envelopes.ownFields.get(Object.getPrototypeOf(event) as object)?.(event))
  );
}

/** Starts the envelope of a local event. `own` has no member that is `undefined`. */
export function createDraft(event: object, own: Partial<Envelope> | undefined): Draft {
  // The cause is completed now. A draft that held a draft would keep an endless chain of events alive.
  const cause = envelopes.cause.getStore();
  const draft = {
    time: Date.now(),
    cause: cause && complete(cause),
    trace: envelopes.activeTrace?.(),
    own,
    envelope: undefined,
  };
  envelopes.byEvent.set(event, draft);
  return draft;
}

export function complete(draft: Draft): Envelope {
  if (draft.envelope) return draft.envelope;
  const { time = 0, cause, trace, own } = draft;
  const id = own?.id ?? randomUUID();
  return (draft.envelope = {
    id,
    time: new Date(time).toISOString(),
    correlationId: cause?.correlationId ?? id,
    ...(cause && { causationId: cause.id }),
    ...trace,
    extensions: {},
    ...own,
  });
}
