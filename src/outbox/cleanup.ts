import { setTimeout } from 'node:timers/promises';
import { printFailure } from '../internal/print-failure.js';
import type { Engine } from './pg-boss-adapter.js';
import type { Inbox } from './inbox.js';

const EVERY_MS = 60_000;
const CHUNK = 1000;

/** Clears away delivered jobs and old inbox marks, now and once a minute, until the signal aborts. */
export async function keepHouse(
  engine: Engine,
  queue: string,
  inbox: Inbox | undefined,
  signal: AbortSignal,
): Promise<void> {
  const repeat = async (clear: () => Promise<number>): Promise<void> => {
    while (!signal.aborted && (await clear()) === CHUNK);
  };
  while (!signal.aborted) {
    try {
      await repeat(() => deleteCompleted(engine, queue));
      if (inbox) await repeat(() => inbox.prune(CHUNK));
    } catch (error) {
      printFailure(`clearing old rows of ${queue} failed, and will be tried again`, error);
    }
    await setTimeout(EVERY_MS, undefined, { signal, ref: false }).catch(() => undefined);
  }
}

// pg-boss has one setting for deleting completed and failed jobs. It is off, so that dead letters stay.
async function deleteCompleted(engine: Engine, queue: string): Promise<number> {
  const rows = await engine.query<{ id: string }>(
    `select id from ${await engine.schema()}.job where name = $1 and state = 'completed' limit $2`,
    [queue, CHUNK],
  );
  if (rows.length > 0)
    await engine.boss.deleteJob(
      queue,
      rows.map(({ id }) => id),
    );
  return rows.length;
}
