import type { Interceptor } from './handler.js';
import type { Entry, Registration } from './registration.js';

/** Sees each event before any handler does, and takes no part in its delivery. */
export type Observer = (event: object) => void;

/**
 * All that an event of one class meets, from the mux where it is published up to the root. A route never
 * changes, so a delivery in flight is safe from handlers that subscribe.
 */
export interface Route {
  /** In delivery order. */
  readonly entries: readonly Entry[];
  /** Outermost first. */
  readonly interceptors: readonly Interceptor[];
  readonly observers: readonly Observer[];
  /** What it was made from: the version of its handler list, and the parent mux's route. */
  readonly version: number;
  readonly inherited: Route | undefined;
}

type LiveEntry = Entry & { registration: Registration };

/** Sorts by priority, then by registration, and keeps one entry of a registration that matches twice. */
export function inDeliveryOrder(entries: readonly Entry[]): Entry[] {
  return entries
    .filter((entry): entry is LiveEntry => entry.registration !== undefined)
    .sort(({ registration: a }, { registration: b }) => b.priority - a.priority || a.order - b.order)
    .filter((entry, i, sorted) => i === 0 || entry.registration !== sorted[i - 1]?.registration);
}
