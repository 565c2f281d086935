import { debuglog, types } from 'node:util';
import { checkEventClass, prototypeOfEvent, type EventClass } from './event.js';
import { checkOptions, invalidArgument } from './internal/arguments.js';
import { classNameOf } from './internal/describe.js';
import { ScheduleChange, toScheduleKey, type DueTime } from './schedule-change.js';
import { currentPublisher } from './scope.js';
import { submitChange } from './unit-of-work/internals.js';

/** A hundred years. A timestamp in milliseconds that is passed as a delay lies beyond it. */
const MAX_DELAY_SECONDS = 100 * 365.25 * 24 * 3600;

const debug = debuglog('typemux');

/**
 * When a scheduled event is due, and the key by which it is replaced or cancelled.
 *
 * @example
 * const inHalfAnHour: ScheduleOptions = { delaySeconds: 1800, key: '42' };
 */
export type ScheduleOptions = DueTime & { readonly key?: string | number | undefined };

/**
 * Stores an event in the current transaction, for the groups of the outbox to get later. It replaces a waiting event
 * of the same class and key. With no publisher, it does nothing.
 *
 * @example
 * schedule(new OrderShipped('42'), { delaySeconds: 1800, key: '42' });
 */
export function schedule(event: object, options: ScheduleOptions): void {
  const prototype = prototypeOfEvent(event, 'schedule');
  checkOptions(options, ['at', 'delaySeconds', 'key'], 'schedule');
  const key = options.key === undefined ? undefined : toScheduleKey(options.key, 'schedule');
  const type = prototype.constructor as EventClass;
  // An object may inherit from a prototype that is not that of its constructor.
  const exactType = type.prototype === prototype ? type : { prototype, name: type.name };
  submit(new ScheduleChange(exactType, key, { event, ...dueTimeOf(options) }));
}

/**
 * Cancels the waiting event of exactly this class and key, in the current transaction. If there is none, it does nothing.
 *
 * @example
 * unschedule(OrderShipped, '42');
 */
export function unschedule(type: EventClass, key: string | number): void {
  checkEventClass(type, 'unschedule');
  submit(new ScheduleChange(type, toScheduleKey(key, 'unschedule')));
}

function submit(change: ScheduleChange): void {
  const publisher = currentPublisher();
  if (publisher) submitChange(change, publisher);
  else debug('%s was called with no publisher in scope, and did nothing', classNameOf(change));
}

function dueTimeOf({ at, delaySeconds }: { at?: unknown; delaySeconds?: unknown }): DueTime {
  if ((at === undefined) === (delaySeconds === undefined))
    throw new TypeError(
      `schedule() needs either at or delaySeconds, but got ${at === undefined ? 'neither' : 'both'}. Pass one of them.`,
    );
  if (at === undefined) {
    if (typeof delaySeconds === 'number' && delaySeconds >= 0 && delaySeconds <= MAX_DELAY_SECONDS)
      return { delaySeconds };
    const needs = 'a number of seconds from 0 to a hundred years as delaySeconds';
    throw invalidArgument('schedule', needs, delaySeconds, 'For a point in time, pass a Date as at.');
  }
  if (!types.isDate(at)) throw invalidArgument('schedule', 'a Date as at', at, 'Pass new Date(...).');
  if (Number.isNaN(at.getTime()))
    throw new TypeError('schedule() got an invalid Date as at. Check the value that it was made from.');
  // A copy, because the caller may change its Date before the commit.
  return { at: new Date(at.getTime()) };
}
