import { setImmediate } from 'node:timers/promises';

/**
 * A loop that awaits only settled promises starves timers and I/O, including the code that would stop it.
 * Await the returned function in each iteration: every 256th call yields to Node's event loop.
 */
export function createYielder(): () => Promise<void> | undefined {
  let rounds = 0;
  return () => (++rounds % 256 === 0 ? setImmediate() : undefined);
}
