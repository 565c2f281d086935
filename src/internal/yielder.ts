import { setImmediate } from 'node:timers/promises';

/**
 * A loop that awaits only settled promises starves timers and I/O, and with them whatever would stop it.
 * The returned function, awaited once a round, lets them in now and then.
 */
export function createBreather(): () => Promise<void> | undefined {
  let rounds = 0;
  return () => (++rounds % 256 === 0 ? setImmediate() : undefined);
}
