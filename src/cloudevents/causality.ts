import { RETURNS_NEXT } from '../internal/process-state.js';
import type { Interceptor } from '../mux/index.js';
import { publishHooks } from '../publisher.js';
import { draftOf, envelopes } from './envelopes/envelope.js';

/**
 * An interceptor under which an event published by a handler records, in its envelope, the event that
 * caused it.
 *
 * @example
 * mux.use(causality());
 */
export function causality(): Interceptor {
  publishHooks.add(draftOf);
  const interceptor: Interceptor = ({ event }, next) => envelopes.cause.run(draftOf(event), next);
  return Object.assign(interceptor, { [RETURNS_NEXT]: true });
}
