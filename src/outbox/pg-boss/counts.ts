import type { GroupStats } from '../outbox.js';
import { UNTAKEN_SECONDS } from '../storage.js';
import type { PgBossAdapter } from './adapter.js';
import { ORDERED_POLICY, PREFIX } from './job-format.js';
import { isDueSql } from './timers/format.js';

const UNTAKEN = `interval '${UNTAKEN_SECONDS} s'`;

/** The time by which pg-boss fetches. Its `TestClock` moves it. */
const clockOf = (schema: string): string => `${schema}.job_now()`;

/** A timer that is due counts for each group that subscribes to its type. */
const dueTimersSql = (schema: string): string => `due_timers as materialized (
  select s.name, count, oldest from (
    select data ->> 'type' as type, count(*), min(start_after) as oldest from ${schema}.job where ${isDueSql(schema)} group by 1) t
  join ${schema}.subscription s on s.event = '${PREFIX}' || t.type)`;

/** By queue. Counted here, as the counts of pg-boss are up to a minute old. */
export async function countJobs(adapter: PgBossAdapter): Promise<Map<string, GroupStats>> {
  const schema = await adapter.schema();
  const now = clockOf(schema);
  const rows = await adapter.query<Omit<GroupStats, 'unconsumed'> & { name: string; unconsumed: boolean }>(
    // Grouped by key, since a join of the jobs with themselves can take minutes while the table's statistics are stale.
    `with ${dueTimersSql(schema)}
     select q.name, coalesce(sum(backlog), 0)::int as backlog, coalesce(sum(dead), 0)::int as "deadLetters",
       greatest(extract(epoch from ${now} - min(oldest)), 0)::float8 as "oldestSeconds", sum(failing)::int as failing,
       bool_or(has_due) and not coalesce(bool_or(is_taken), false)
         and not exists (select from ${schema}.job where name = q.name and completed_on > ${now} - ${UNTAKEN}) as unconsumed
     from ${schema}.queue q left join lateral (
       select count(*) filter (where state <> 'failed') as backlog, count(*) filter (where state = 'failed') as dead,
         min(created_on) filter (where state <> 'failed') as oldest,
         count(*) filter (where state <> 'failed' and coalesce(output -> 'message', output -> 'value') is not null) as failing,
         bool_or(started_on > ${now} - ${UNTAKEN}
           or state = 'active' and heartbeat_on > ${now} - heartbeat_seconds * interval '1 s') as is_taken,
         bool_or(state = 'retry' and start_after < ${now} - ${UNTAKEN})
           or bool_or(state = 'created' and start_after < ${now} - ${UNTAKEN})
             and (singleton_key is null or max(state) = 'created') as has_due
       from ${schema}.job where name = q.name and state in ('created', 'retry', 'active', 'failed')
       group by singleton_key
       union all select count, 0, oldest, 0, false, oldest < ${now} - ${UNTAKEN} from due_timers where name = q.name) keys on true
     where starts_with(q.name, $1) group by q.name`,
    [PREFIX],
  );
  return new Map(
    rows.map(({ name, failing, unconsumed, ...counts }) => [
      name,
      { ...counts, ...(failing && { failing }), ...(unconsumed && { unconsumed }) },
    ]),
  );
}

/** One statement sees one moment, and a follow-up event is stored before its cause completes. So none is missed. */
export async function busyQueues(adapter: PgBossAdapter): Promise<string[]> {
  const schema = await adapter.schema();
  const rows = await adapter.query<{ name: string }>(
    `with ${dueTimersSql(schema)}
     select name from ${schema}.queue q where starts_with(name, $1) and (name in (select name from due_timers) or (
       select true from ${schema}.job j where name = q.name and state <= 'active'
         and (state = 'active' or start_after <= ${clockOf(schema)} and not ${isBlockedSql(schema)})
       limit 1))
     order by name`,
    [PREFIX],
  );
  return rows.map(({ name }) => name);
}

/** SQL that is true if the job `j` waits for another of its key. */
export function isBlockedSql(schema: string): string {
  return `exists (select from ${schema}.job b where b.name = j.name and b.singleton_key = j.singleton_key and b.id <> j.id
    and b.policy = '${ORDERED_POLICY}' and b.state in ('active', 'retry', 'failed'))`;
}

/** SQL that is true while a job may still be delivered. The arguments are SQL too. */
export async function isUnfinishedSql(adapter: PgBossAdapter, queue: string, id: string): Promise<string> {
  return `exists (select from ${await adapter.schema()}.job j where name = ${queue} and j.id = ${id} and state <> 'completed')`;
}
