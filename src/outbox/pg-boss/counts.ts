import type { GroupStats } from '../outbox.js';
import type { PgBossAdapter } from './adapter.js';
import { ORDERED_POLICY, PREFIX } from './job-format.js';

/** Consumers poll each second, so a due event that nobody has taken for this long has no consumer. */
const UNTAKEN = "interval '5 s'";

/** By queue. Counted here, as the counts of pg-boss are up to a minute old. */
export async function countJobs(adapter: PgBossAdapter): Promise<Map<string, GroupStats>> {
  const schema = await adapter.schema();
  const rows = await adapter.query<Omit<GroupStats, 'unconsumed'> & { name: string; unconsumed: boolean }>(
    `select q.name, count(*) filter (where state <> 'failed')::int as backlog,
       count(*) filter (where state = 'failed')::int as "deadLetters",
       greatest(extract(epoch from now() - min(j.created_on) filter (where state <> 'failed')), 0)::float8 as "oldestSeconds",
       count(*) filter (where state <> 'failed' and coalesce(output -> 'message', output -> 'value') is not null)::int as failing,
       count(*) filter (where started_on > now() - ${UNTAKEN}
           or state = 'active' and heartbeat_on > now() - j.heartbeat_seconds * interval '1 s') = 0
         and not exists (select from ${schema}.job where name = q.name and completed_on > now() - ${UNTAKEN})
         and exists (select from ${schema}.job j where name = q.name and state < 'active'
           and start_after < now() - ${UNTAKEN} and not ${isBlockedSql(schema)}) as unconsumed
     from ${schema}.queue q
     left join ${schema}.job j on j.name = q.name and state in ('created', 'retry', 'active', 'failed')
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
export async function hasWork(adapter: PgBossAdapter): Promise<boolean> {
  const schema = await adapter.schema();
  const rows = await adapter.query(
    `select 1 from ${schema}.job j
     where name in (select name from ${schema}.queue where starts_with(name, $1)) and state <= 'active'
       and (state = 'active' or start_after <= now() and not ${isBlockedSql(schema)})
     limit 1`,
    [PREFIX],
  );
  return rows.length > 0;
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
