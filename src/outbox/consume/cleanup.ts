import { setTimeout } from 'node:timers/promises';
import type { ReportFailure } from '../../internal/print-failure.js';
import type { PgBossAdapter } from '../pg-boss/adapter.js';
import { deleteCompleted } from '../pg-boss/stored-events.js';
import type { InboxMarks } from '../storage.js';

const INTERVAL_MS = 60_000;
const BATCH_SIZE = 1000;

/** Deletes delivered jobs and old inbox marks, now and once a minute, until the signal aborts. */
export async function runCleanup(
  adapter: PgBossAdapter,
  queue: string,
  marks: InboxMarks | undefined,
  signal: AbortSignal,
  report: ReportFailure,
): Promise<void> {
  const repeat = async (clear: () => Promise<number> | undefined): Promise<void> => {
    while (!signal.aborted && (await clear()) === BATCH_SIZE);
  };
  while (!signal.aborted) {
    try {
      await repeat(() => deleteCompleted(adapter, queue, BATCH_SIZE));
      await repeat(() => marks?.prune?.(BATCH_SIZE));
    } catch (error) {
      report(`clearing old rows of ${queue} failed, and will be tried again`, error);
    }
    await setTimeout(INTERVAL_MS, undefined, { signal, ref: false }).catch(() => undefined);
  }
}
