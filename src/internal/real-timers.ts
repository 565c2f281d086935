import timers from 'node:timers';
import promises from 'node:timers/promises';

// Fake timers replace the globals, and those of `node:test` also the members of these modules. None replaces `yield`.
const setRealTimeout = timers.setTimeout;

/** Resolves in the next turn of the event loop. */
export function nextTurn(): Promise<void> {
  return promises.scheduler.yield();
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setRealTimeout(resolve, ms));
}
