import timers from 'node:timers';

// Fake timers replace the globals, and those of `node:test` also the members of the module. These are the real ones.
const setRealImmediate = timers.setImmediate;
const setRealTimeout = timers.setTimeout;

/** Resolves in the next turn of the event loop. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setRealImmediate(resolve));
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setRealTimeout(resolve, ms));
}
