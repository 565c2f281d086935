import type { EventClass } from './event.js';
import { invalidArgument } from './internal/arguments.js';
import { className } from './internal/describe.js';
import { SCHEDULE_CHANGE, scheduleChangeBase, scheduleObserverState } from './internal/process-state.js';

const MAX_KEY_LENGTH = 256;

const Base = scheduleChangeBase();

/** When a scheduled event is due. */
export type DueTime =
  | { readonly at: Date; readonly delaySeconds?: undefined }
  | { readonly delaySeconds: number; readonly at?: undefined };

/**
 * One call of `schedule` or `unschedule`. A unit of work holds it among its events, so it shares their fate. No handler
 * gets it.
 */
export class ScheduleChange extends Base {
  /** What an outbox's `add` has done with it. */
  status: 'new' | 'stored' | 'unregistered' = 'new';
  /** Set once its unit holds a later change of the same class and key. */
  isReplaced = false;

  /** `scheduled` is absent for `unschedule`. */
  constructor(
    readonly type: EventClass,
    readonly key: string | undefined,
    readonly scheduled?: { readonly event: object } & DueTime,
  ) {
    super();
  }

  get [SCHEDULE_CHANGE](): string {
    return `${this.scheduled ? 'schedule' : 'unschedule'}(${className(this.type)})`;
  }
}

/** Also true for the changes of another copy of this version. */
export function isScheduleChange(held: object): held is ScheduleChange {
  return held instanceof Base;
}

/** A number is the same key as its text. */
export function toScheduleKey(key: unknown, caller: string): string {
  if (typeof key === 'number' && Number.isFinite(key)) return String(key);
  if (typeof key !== 'string' || key === '')
    throw invalidArgument(caller, 'a non-empty string or a number as key', key);
  if (key.length <= MAX_KEY_LENGTH) return key;
  throw new RangeError(
    `${caller}() got a key of length ${key.length}, but the limit is ${MAX_KEY_LENGTH}. Use an id, or a hash of the text.`,
  );
}

export function unregisteredClass(change: ScheduleChange): Error {
  const name = className(change.type);
  const message =
    `${change[SCHEDULE_CHANGE]} needs a class that is in the outbox's registry. ` +
    `Call registry.add(${name}, { type: '...' }). Each subclass needs a name of its own.`;
  return Object.assign(new Error(message), { code: 'TYPEMUX_UNKNOWN_TYPE' });
}

export type ScheduleObserver = (change: ScheduleChange) => void;

/** By a recorder, or by the internal interface of a mux: those who see the changes that reach it. */
export const scheduleObservers = scheduleObserverState<ScheduleObserver>();

/** Returns a function that removes the observer. */
export function observeSchedule(target: object, observer: ScheduleObserver): () => void {
  const observers = scheduleObservers.get(target) ?? new Set();
  scheduleObservers.set(target, observers.add(observer));
  return () => void observers.delete(observer);
}
