import pg from 'pg';
import type { PgBoss } from 'pg-boss';
import { median } from '../support/statistics.js';

type Run = (this: unknown, ...args: unknown[]) => unknown;

const KINDS = {
  begin: /^begin/,
  'business row': /^insert into orders/,
  'read subscriptions': /\.subscription s\b/,
  'insert jobs': /INSERT INTO \w+\.job/,
  commit: /^commit/,
  fetch: /SKIP LOCKED/,
  complete: /SET completed_on/,
};

/** Milliseconds, by what they were spent on. */
export type Samples = Map<string, number[]>;

/**
 * Runs `work`, which has `units` equal steps, and adds to `samples` the time of each statement as Node sees it, and the time
 * and the CPU time of this process for one step.
 */
export async function profile(
  boss: PgBoss,
  samples: Samples,
  units: number,
  work: () => Promise<void>,
): Promise<void> {
  const note = (kind: string, ms: number): void => {
    if (!samples.has(kind)) samples.set(kind, []);
    samples.get(kind)?.push(ms);
  };
  const restores = [
    timeCalls(pg.Client.prototype, 'query', note),
    timeCalls(boss.getDb(), 'executeSql', note),
  ];
  const [start, cpuBefore] = [performance.now(), process.cpuUsage()];
  await work();
  const { user, system } = process.cpuUsage(cpuBefore);
  note('in all', (performance.now() - start) / units);
  note("Node's CPU", (user + system) / 1000 / units);
  for (const restore of restores) restore();
}

export function describeSamples(samples: Samples): string {
  return [...samples].map(([kind, times]) => `${kind} ${median(times).toFixed(2)}`).join(', ');
}

/** Returns a function that puts the method back. */
function timeCalls(owner: object, method: string, note: (kind: string, ms: number) => void): () => void {
  const original = Reflect.get(owner, method) as Run;
  const timed: Run = function (...args) {
    const query = args[0] as string | { text: string };
    const text = typeof query === 'string' ? query : query.text;
    const [kind] = Object.entries(KINDS).find(([, pattern]) => pattern.test(text)) ?? [];
    const start = performance.now();
    const result = original.apply(this, args);
    // A pool calls its clients with a callback, and is timed through executeSql.
    return kind && result instanceof Promise
      ? result.finally(() => note(kind, performance.now() - start))
      : result;
  };
  Reflect.set(owner, method, timed);
  return () => void Reflect.set(owner, method, original);
}
