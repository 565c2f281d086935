import { context, type Context } from '@opentelemetry/api';
import { envelopeOf, envelopes } from '../cloudevents/internals.js';
import { currentUnit } from '../unit-of-work/internals.js';
import { activeTraceContext } from './trace-context.js';

/** Remembers the context of a `publish` while its event is held. */
export class PublishContexts {
  readonly #held = new WeakMap<object, Context>();
  readonly #delivering = new WeakMap<object, Context | undefined>();
  readonly #discarded = new WeakSet<object>();

  hold(event: object): void {
    this.#prepareEnvelope(event);
    // The first wins: a unit of work may hand the event on to an event loop.
    if (!this.#held.has(event)) this.#held.set(event, context.active());
  }

  deliver(event: object): void {
    this.#prepareEnvelope(event);
    this.#delivering.set(event, this.#held.get(event));
    // After a `beforeCommit` mux, the unit still holds the event.
    if (currentUnit()?.state !== 'open') this.#held.delete(event);
  }

  readonly discard = (event: object): void => {
    this.#held.delete(event);
    this.#discarded.add(event);
  };

  of(event: object): Context {
    return this.#delivering.get(event) ?? context.active();
  }

  /** An event that is published again after a rollback must not carry the trace of the first request. */
  #prepareEnvelope(event: object): void {
    const envelope = envelopeOf(event);
    if (!this.#discarded.delete(event) || envelopes.received.has(event)) return;
    Object.assign(envelope, { traceparent: undefined, tracestate: undefined }, activeTraceContext());
  }
}
