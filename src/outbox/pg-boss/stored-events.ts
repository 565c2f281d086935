import type { Cause, DeadLetter } from '../outbox.js';
import type { PgBossAdapter } from './adapter.js';
import { isBlockedSql } from './counts.js';
import { attributeOf, ORDERED_POLICY } from './job-format.js';

// A dead letter is a job that stays `failed` in its group's own queue. A copy in a dead-letter queue would
// leave the original blocking its key, and could be delivered beside it.

export interface WaitingEvent extends Pick<DeadLetter, 'id' | 'event' | 'attempts' | 'key'> {
  /** A blocked event waits for an earlier one of its key. */
  readonly state: 'waiting' | 'blocked' | 'running';
  readonly nextTryAt: Date;
  readonly cause?: Cause;
}

export interface Page {
  readonly limit: number;
  readonly after?: string | undefined;
  /** Only this job. */
  readonly id?: string | undefined;
}

interface Row {
  id: string;
  event: string;
  output: (Partial<Cause> & { value?: Cause | string; postponed?: number }) | null;
  fetches: number;
  ordered: boolean;
}

export async function listDeadLetters(
  adapter: PgBossAdapter,
  queue: string,
  page: Page,
): Promise<DeadLetter[]> {
  const columns = `completed_on as time, (select count(*)::int from ${await adapter.schema()}.job b
    where b.name = j.name and b.singleton_key = j.singleton_key and b.state < 'active') as behind`;
  const rows = await select<{ behind: number }>(adapter, queue, page, columns, "state = 'failed'");
  return rows.map((row) => ({
    cause: { message: 'unknown' },
    ...readRow(row),
    failedAt: new Date(row.time),
    ...(row.ordered && { waitingBehind: row.behind }),
  }));
}

/** The backlog. */
export async function listWaiting(
  adapter: PgBossAdapter,
  queue: string,
  page: Page,
): Promise<WaitingEvent[]> {
  const columns = `start_after as time, case when state = 'active' then 'running'
    when ${isBlockedSql(await adapter.schema())} then 'blocked' else 'waiting' end as status`;
  const rows = await select<{ status: WaitingEvent['state'] }>(
    adapter,
    queue,
    page,
    columns,
    "state <= 'active'",
  );
  return rows.map((row) => ({ ...readRow(row), state: row.status, nextTryAt: new Date(row.time) }));
}

/** Oldest first. */
async function select<More>(
  adapter: PgBossAdapter,
  queue: string,
  { limit, after, id }: Page,
  columns: string,
  condition: string,
): Promise<(Row & More & { time: Date | string })[]> {
  return adapter.query(
    `select id, coalesce(data ->> 'event', data::text) as event, output, policy = '${ORDERED_POLICY}' as ordered,
       retry_count + (started_on is not null)::int as fetches, ${columns}
     from ${await adapter.schema()}.job j
     where name = $1 and ${condition} and ($2::uuid is null or id > $2) and ($3::uuid is null or id = $3)
     order by id limit $4`,
    [queue, after ?? null, id ?? null, limit],
  );
}

function readRow({ id, event, output, fetches, ordered }: Row): Omit<WaitingEvent, 'state' | 'nextTryAt'> {
  // pg-boss puts its own causes, such as a lost heartbeat, under `value`.
  const { postponed = 0, value, ...own } = output ?? {};
  const cause =
    own.message !== undefined ? (own as Cause) : typeof value === 'string' ? { message: value } : value;
  const key = ordered ? attributeOf(event, 'partitionkey') : undefined;
  return { id, event, attempts: fetches - postponed, ...(cause && { cause }), ...(key && { key }) };
}

/**
 * Retries or deletes those of the ids that are dead letters, or else that wait, and returns how many. The calls of
 * pg-boss cannot be limited to one state, so they could hit a job that was just fetched.
 */
export async function resolveEvents(
  adapter: PgBossAdapter,
  queue: string,
  ids: readonly string[],
  how: 'retry' | 'discard',
  which: 'dead' | 'waiting' = 'dead',
): Promise<number> {
  const schema = await adapter.schema();
  const action =
    how === 'discard'
      ? `delete from ${schema}.job`
      : `update ${schema}.job set state = least(state, 'retry'), start_after = ${schema}.job_now(),
           completed_on = null, priority = 0,
           retry_limit = retry_count + (started_on is not null)::int + (select retry_limit from ${schema}.queue where name = $1)`;
  const condition = which === 'dead' ? "state = 'failed'" : "state < 'active'";
  const changed = await adapter.query(
    `${action} where name = $1 and ${condition} and id = any($2::uuid[]) returning 1`,
    [queue, ids],
  );
  return changed.length;
}

/** pg-boss has one setting for deleting completed and failed jobs. It is off, so that dead letters stay. */
export async function deleteCompleted(adapter: PgBossAdapter, queue: string, limit: number): Promise<number> {
  const rows = await adapter.query<{ id: string }>(
    `select id from ${await adapter.schema()}.job where name = $1 and state = 'completed' limit $2`,
    [queue, limit],
  );
  const ids = rows.map(({ id }) => id);
  if (ids.length > 0) await adapter.boss.deleteJob(queue, ids);
  return ids.length;
}
