import type { Interceptor } from './handler.js';
import type { Entry, Registration } from './registration.js';

/** A generated function that calls all handlers of one route. */
export type Dispatch = (event: object) => void;

/** Maps a class to its generated function. The handler table keeps the cache up to date. */
export interface DispatchCache {
  add(type: object, dispatch: Dispatch): void;
  /** Removes one class, or all. A route that is still valid is cached again at its next publish. */
  invalidate(type?: object): void;
  /** Empties the cache, and keeps it empty. */
  disable(): void;
}

/** Sees each event before any handler does, and takes no part in its delivery. */
export type Observer = (event: object) => void;

/**
 * The handlers, interceptors and observers for one event class, from the publishing mux up to the root. A change
 * creates a new route, so a handler that subscribes does not affect a delivery in progress.
 */
export interface Route {
  /** In delivery order. */
  readonly entries: readonly Entry[];
  /** Outermost first. */
  readonly interceptors: readonly Interceptor[];
  readonly observers: readonly Observer[];
  readonly stoppable: boolean;
  /** The route is stale when its handler list has another version, or the parent mux has another route. */
  readonly version: number;
  readonly inherited: Route | undefined;
  /** How often `publish` has used this route outside the fast path. A hot route is compiled. */
  uses: number;
  compiled: Dispatch | undefined;
}

/** Sorts live entries by priority, then by registration, and removes duplicates of one registration. */
export function inDeliveryOrder(entries: Entry[]): Entry[] {
  if (entries.length < 2) return entries;
  return (entries as (Entry & { registration: Registration })[])
    .sort(({ registration: a }, { registration: b }) => b.priority - a.priority || a.order - b.order)
    .filter((entry, i, sorted) => i === 0 || entry.registration !== sorted[i - 1]?.registration);
}
