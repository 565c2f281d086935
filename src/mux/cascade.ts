import { eventName } from '../describe.js';
import { CascadeError } from '../errors.js';

// The call stack is shared by all muxes, so this state is too: a cycle may run through several.

const LIMIT = 100;
/** Names are noted only from this depth on, so that ordinary publishes do not pay for the message. */
const NOTE_FROM = 50;

let depth = 0;
/** Set from the moment a cascade hits the limit until its stack has unwound. */
let runaway: CascadeError | undefined;
const trail: string[] = [];
const reported = new WeakMap<object, boolean>();

/** Throws if publishing this event would feed a runaway cascade. */
export function admit(event: object): void {
  if (runaway) throw runaway;
  if (depth < NOTE_FROM) return;
  trail.length = depth - NOTE_FROM;
  const name = eventName(event);
  if (depth < LIMIT) {
    trail.push(name);
    return;
  }
  const cycle = [...trail.slice(Math.max(trail.lastIndexOf(name), 0)), name].join(' -> ');
  runaway = new CascadeError(
    `Stopped a cascade of ${LIMIT} nested publishes: ${cycle}. ` +
      'Give one of these handlers a condition under which it publishes nothing.',
  );
  reported.set(runaway, false);
  throw runaway;
}

/** A delivery that resumes after an await passes what `leave` gave it, or each branch would run away anew. */
export function enter(resumed?: CascadeError): void {
  depth++;
  runaway ??= resumed;
}

export function leave(): CascadeError | undefined {
  const current = runaway;
  if (--depth === 0) runaway = undefined;
  return current;
}

/** Every handler in a runaway cascade fails with the same error. Only the first of them is news. */
export function isRepeat(error: unknown): boolean {
  const seen = reported.get(error as object);
  if (seen === false) reported.set(error as object, true);
  return seen === true;
}
