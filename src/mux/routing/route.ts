import type { Interceptor } from './handler.js';
import type { Dispatch } from '../fast-path/hot-routes.js';
import type { Entry, Registration } from './registration.js';

/** Sees each event before any handler does, and takes no part in its delivery. */
export type Observer = (event: object) => void;

/**
 * All that an event of one class meets, from the mux where it is published up to the root. A change makes a
 * new route, so a delivery in flight is safe from handlers that subscribe.
 */
export interface Route {
  /** In delivery order. */
  readonly entries: readonly Entry[];
  /** Outermost first. */
  readonly interceptors: readonly Interceptor[];
  readonly observers: readonly Observer[];
  readonly stoppable: boolean;
  /** What it was made from: the version of its handler list, and the parent mux's route. */
  readonly version: number;
  readonly inherited: Route | undefined;
  /** How often `publish` has taken it the long way, and the function that it earned by that. */
  uses: number;
  compiled: Dispatch | undefined;
}

/** Sorts live entries by priority, then by registration, and keeps one of a registration that matches twice. */
export function inDeliveryOrder(entries: Entry[]): Entry[] {
  if (entries.length < 2) return entries;
  return (entries as (Entry & { registration: Registration })[])
    .sort(({ registration: a }, { registration: b }) => b.priority - a.priority || a.order - b.order)
    .filter((entry, i, sorted) => i === 0 || entry.registration !== sorted[i - 1]?.registration);
}
