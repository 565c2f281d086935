import type { UnitInternals } from '../../unit-of-work/internals.js';
import { nextJobId } from '../pg-boss/job-format.js';

// pg-boss orders the jobs of one transaction by id. A nested unit may store its events before the outer unit stores
// earlier ones, so those get their ids first.

interface Reservations {
  readonly ids: Map<object, string>;
  /** How many of each unit's held events have been given an id. */
  readonly counts: WeakMap<UnitInternals, number>;
}

/** By the outermost unit. */
const reservations = new WeakMap<UnitInternals, Reservations>();

/** Returns a function that gives each event its job id. Call it in the order of the events. */
export function jobIdsIn(unit: UnitInternals | undefined): (event: object) => string {
  const outerUnits: UnitInternals[] = [];
  for (let outer = unit?.outer; outer; outer = outer.outer) outerUnits.unshift(outer);
  const outermost = outerUnits[0] ?? unit;
  if (outerUnits[0] && !reservations.has(outerUnits[0])) {
    reservations.set(outerUnits[0], { ids: new Map(), counts: new WeakMap() });
  }
  const reserved = outermost && reservations.get(outermost);
  if (!reserved) return nextJobId;

  const { ids, counts } = reserved;
  for (const outer of outerUnits) {
    for (const event of outer.held.slice(counts.get(outer))) if (!ids.has(event)) ids.set(event, nextJobId());
    counts.set(outer, outer.held.length);
  }
  return (event) => {
    const id = ids.get(event) ?? nextJobId();
    ids.delete(event);
    return id;
  };
}
