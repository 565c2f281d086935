import { setTimeout } from 'node:timers/promises';
import { printFailure } from '../internal/print-failure.js';
import type { Inbox } from './inbox.js';
import type { PgBossAdapter } from './pg-boss-adapter.js';

const INTERVAL_MS = 60_000;
const BATCH_SIZE = 1000;

/** Deletes delivered jobs and old inbox marks, now and once a minute, until the signal aborts. */
export async function runCleanup(
  adapter: PgBossAdapter,
  queue: string,
  inbox: Inbox | undefined,
  signal: AbortSignal,
): Promise<void> {
  const repeat = async (clear: () => Promise<number>): Promise<void> => {
    while (!signal.aborted && (await clear()) === BATCH_SIZE);
  };
  while (!signal.aborted) {
    try {
      await repeat(() => deleteCompleted(adapter, queue));
      if (inbox) await repeat(() => inbox.prune(BATCH_SIZE));
    } catch (error) {
      printFailure(`clearing old rows of ${queue} failed, and will be tried again`, error);
    }
    await setTimeout(INTERVAL_MS, undefined, { signal, ref: false }).catch(() => undefined);
  }
}

// pg-boss has one setting for deleting completed and failed jobs. It is off, so that dead letters stay.
async function deleteCompleted(adapter: PgBossAdapter, queue: string): Promise<number> {
  const rows = await adapter.query<{ id: string }>(
    `select id from ${await adapter.schema()}.job where name = $1 and state = 'completed' limit $2`,
    [queue, BATCH_SIZE],
  );
  if (rows.length > 0)
    await adapter.boss.deleteJob(
      queue,
      rows.map(({ id }) => id),
    );
  return rows.length;
}
