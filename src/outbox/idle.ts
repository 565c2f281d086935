import { setTimeout } from 'node:timers/promises';
import { throwIfAborted, untilAborted } from '../internal/abort.js';
import { checkOptions } from '../internal/arguments.js';
import type { OutboxContext } from './consume.js';
import { PREFIX } from './job.js';
import { ORDERED_POLICY, type PgBossAdapter } from './pg-boss-adapter.js';

const POLL_MS = 20;

export async function waitUntilIdle(
  { adapter, workers }: OutboxContext,
  options: { signal?: AbortSignal | undefined },
): Promise<void> {
  checkOptions(options, ['signal'], 'idle');
  const { signal = new AbortController().signal } = options;

  async function isIdle(): Promise<boolean> {
    if (await hasWork(adapter)) return false;
    // A handler's in-memory follow-up may still be running, and may store more events.
    for (const mux of workers.values()) await mux?.drain();
    return !(await hasWork(adapter));
  }

  for (;;) {
    throwIfAborted(signal);
    if ((await untilAborted(isIdle(), signal))?.value) return;
    for (const worker of workers.keys()) worker.wake();
    await untilAborted(setTimeout(POLL_MS), signal);
  }
}

/** One statement sees one moment, and a follow-up event is stored before its cause completes. So none is missed. */
async function hasWork(adapter: PgBossAdapter): Promise<boolean> {
  const schema = await adapter.schema();
  const rows = await adapter.query(
    `select 1 from ${schema}.job j
     where name in (select name from ${schema}.queue where starts_with(name, $1)) and state <= 'active'
       and (state = 'active' or start_after <= now() and not exists (
         select from ${schema}.job b
         where b.name = j.name and b.singleton_key = j.singleton_key and b.id <> j.id
           and b.policy = '${ORDERED_POLICY}' and b.state in ('active', 'retry', 'failed')))
     limit 1`,
    [PREFIX],
  );
  return rows.length > 0;
}
