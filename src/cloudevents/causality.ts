import { watchers } from '../announce.js';
import { envelopeOf, envelopes } from './envelope.js';
import type { Interceptor } from '../mux/routing/handler.js';

/**
 * An interceptor under which an event published by a handler records, in its envelope, the event that
 * caused it.
 *
 * @example
 * mux.use(causality());
 */
export function causality(): Interceptor {
  watchers.add(envelopeOf);
  return ({ event }, next) => envelopes.cause.run(envelopeOf(event), next);
}
