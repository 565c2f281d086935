import { findInternals, TypeMux } from '../mux/index.js';
import type { Publisher } from '../publisher.js';
import { EarlyEvents } from './early-events.js';
import { claimDefaultPublisher } from './scopes.js';

/** What takes an application's events from the moment at which its mux exists. Its options may come much later. */
interface Reception {
  /** Absent if a test has replaced the mux with a Recorder. */
  readonly earlyEvents: EarlyEvents | undefined;
  readonly releaseDefault: () => void;
}

const waiting = new WeakMap<Publisher, Reception>();

export function createApplicationMux(): TypeMux {
  const mux = new TypeMux();
  waiting.set(mux, takeReception(mux));
  return mux;
}

/** That of `createApplicationMux`, or a new one for a publisher that a test has put in its place. */
export function takeReception(publisher: Publisher): Reception {
  const known = waiting.get(publisher);
  waiting.delete(publisher);
  const mux = findInternals(publisher);
  return (
    known ?? { earlyEvents: mux && new EarlyEvents(mux), releaseDefault: claimDefaultPublisher(publisher) }
  );
}
