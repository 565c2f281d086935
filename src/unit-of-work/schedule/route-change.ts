import { classNameOf } from '../../internal/describe.js';
import { DROPS, FORWARDS_TO, QUEUES_FOR, UNIT } from '../../internal/process-state.js';
import { findInternals, type MuxInternals } from '../../mux/index.js';
import type { Publisher } from '../../publisher.js';
import {
  scheduleObservers,
  unregisteredClass,
  type ScheduleChange,
  type ScheduleObserver,
} from '../../schedule-change.js';
import { throwingPublisher } from '../../scope.js';
import { hostOf, type UnitInternals } from '../host.js';

// Takes the calls of `schedule` and `unschedule` to a unit of work, a bus or a recorder, and refuses all else.

interface Link extends Publisher {
  readonly [FORWARDS_TO]?: Publisher;
  readonly [QUEUES_FOR]?: Publisher;
  [DROPS]?(event: object): boolean;
}

interface Route {
  readonly links: readonly Link[];
  /** The recorders on the way. */
  readonly recorders: readonly ScheduleObserver[];
  /** The publisher behind the library's own wrappers. */
  readonly last: Publisher | undefined;
}

export function submitChange(change: ScheduleChange, publisher: Publisher): void {
  const { links, recorders, last } = routeOf(publisher);
  if (links.some((link) => link[DROPS]?.(change))) return;
  const [mux, host] = [findInternals(last), hostOf(last)];
  if (isUnit(last)) hold(change, last);
  else if (mux && host?.canStore(change)) host.storeAlone(change, mux, () => showOnMux(change, mux));
  else if (recorders.length === 0) refuse(change, last);
  for (const record of recorders) record(change);
}

/** Throws before the commit if a change would be lost. An outer unit that is still open may yet store it. */
export function checkChanges(unit: UnitInternals, changes: readonly ScheduleChange[]): void {
  if (unit.outer?.state === 'open' || unit.outer?.state === 'rolled back') return;
  const { recorders, last } = routeOf(unit.enclosing);
  for (const change of changes) {
    if (change.status === 'stored' || unit.host?.canStore(change)) continue;
    if (change.status === 'unregistered') throw unregisteredClass(change);
    if (recorders.length === 0) refuse(change, last);
  }
}

/** Shows a committed change to the recorders. */
export function announceChange(change: ScheduleChange, publisher: Publisher | undefined): void {
  const { recorders, last } = routeOf(publisher);
  for (const record of recorders) record(change);
  if (!isUnit(last)) showOnMux(change, findInternals(last));
  else if (!last.take(change)) announceChange(change, last.enclosing);
}

function hold(change: ScheduleChange, unit: UnitInternals): void {
  // The unit has made its own check by now.
  if (unit.state === 'committing') checkChanges(unit, [change]);
  if (unit.take(change)) return;
  if (unit.enclosing) submitChange(change, unit.enclosing);
  else refuse(change, undefined);
}

function showOnMux(change: ScheduleChange, mux: MuxInternals | undefined): void {
  for (let at = mux; at; at = at.parent) scheduleObservers.get(at)?.forEach((observer) => observer(change));
}

function routeOf(publisher: Publisher | undefined): Route {
  const links: Link[] = [];
  for (let link: Link | undefined = publisher; link; link = link[FORWARDS_TO] ?? link[QUEUES_FOR])
    links.push(link);
  return {
    links,
    recorders: links.flatMap((link) => [...(scheduleObservers.get(link) ?? [])]),
    last: links.at(-1),
  };
}

function isUnit(publisher: Publisher | undefined): publisher is UnitInternals {
  return publisher !== undefined && UNIT in publisher;
}

function refuse(change: ScheduleChange, publisher: Publisher | undefined): never {
  if (publisher === throwingPublisher) publisher.publish(change);
  const message =
    `${classNameOf(change)} has no outbox to keep it. Call it in the scope of a bus that has an outbox, or inside a unit ` +
    'of work with outbox.add as beforeCommit. In NestJS, give TypeMuxModule an outbox, and call it after that module has ' +
    'started. In a test, use a test outbox or withPublisher(recorder, ...).';
  throw Object.assign(new Error(message), { code: 'TYPEMUX_NO_OUTBOX' });
}
