import type { Interceptor } from '../mux/index.js';
import { publishHooks } from '../publisher.js';
import { envelopeOf, envelopes } from './envelope.js';

/**
 * An interceptor under which an event published by a handler records, in its envelope, the event that
 * caused it.
 *
 * @example
 * mux.use(causality());
 */
export function causality(): Interceptor {
  publishHooks.add(envelopeOf);
  return ({ event }, next) => envelopes.cause.run(envelopeOf(event), next);
}
