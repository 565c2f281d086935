import { setTimeout } from 'node:timers/promises';
import type pg from 'pg';
import { schedule, unschedule } from 'typemux';
import { ignore, pool, registry, rollsBack } from './workload.js';

// The timers of the outbox's soak. Each order has one. The table `deadlines` holds the plan, so that it survives a kill.

export class Deadline {
  constructor(readonly id: number) {}
}
registry.add(Deadline, { type: 'deadline', key: ({ id }) => `deadline ${id}` });

/** From 0.5 to 6.5 seconds, so that no single outage covers all the races of a short soak. */
const delayMsOf = (id: number): number => 500 + ((id * 7919) % 6000);

/** When to cancel, counted from the due time. A third of the committed timers are never cancelled. */
function cancelOffsetMsOf(id: number): number | null {
  if ([0, 1, 6, 7].includes(id % 10)) return null;
  if (id % 10 === 2) return -delayMsOf(id);
  // Consumers look for due timers twice a second, so this range has cancels on both sides of the firing.
  return -100 + ((id * 613) % 700);
}

export async function scheduleDeadline(tx: pg.PoolClient, id: number): Promise<void> {
  const delayMs = delayMsOf(id);
  const { rows } = await tx.query<{ due: Date }>(
    `insert into deadlines (id, due, cancel_at)
     select $1, due, due + $3 * interval '1 ms'
     from date_trunc('milliseconds', clock_timestamp() + $2 * interval '1 ms') due
     on conflict do nothing returning due`,
    [id, delayMs, cancelOffsetMsOf(id)],
  );
  const at = rows[0]?.due;
  if (!at) return;
  // A delay counts from a later statement, so such a timer is due a little after `due`, and never before it.
  schedule(new Deadline(id), id % 3 === 0 ? { delaySeconds: delayMs / 1000, key: id } : { at, key: id });
  // This cancel rolls back, so the timer of this worker's previous order must still fire.
  if (rollsBack(id)) unschedule(Deadline, id - 4);
}

type UnitOfWork = (work: (tx: pg.PoolClient) => Promise<number[]>) => Promise<number[]>;

/** One transaction takes every cancel whose time has come, so that the cancels keep up on a slow machine. */
async function cancelBatch(unitOfWork: UnitOfWork): Promise<void> {
  const ids = await unitOfWork(async (tx) => {
    const { rows } = await tx.query<{ id: number }>(
      `update deadlines set cancel_began = now() where id = any(array(
         select id from deadlines where cancel_began is null and cancel_at <= now() for update skip locked))
       returning id`,
    );
    for (const { id } of rows) unschedule(Deadline, id);
    return rows.map(({ id }) => id);
  });
  // A transaction cannot know the time of its own commit. This time is certainly later.
  if (ids.length > 0) await pool.query('update deadlines set cancel_ended = now() where id = any($1)', [ids]);
}

export async function cancelDeadlines(unitOfWork: UnitOfWork, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    await cancelBatch(unitOfWork).catch(ignore);
    await setTimeout(50);
  }
}
