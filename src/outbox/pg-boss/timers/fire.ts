import type { DueTimer, FiredTimer } from '../../storage.js';
import type { PgBossAdapter } from '../adapter.js';
import { ORDERED_POLICY, PREFIX } from '../job-format.js';
import { isDueSql, TIMER_QUEUE } from './format.js';

// Our own SQL, because a job that pg-boss is fetching can also be deleted, and both calls then report success.

/** Earliest first. It leaves out a format that only a later release knows. */
export async function readDueTimers(
  adapter: PgBossAdapter,
  limit: number,
  after: DueTimer | undefined,
): Promise<DueTimer[]> {
  const schema = await adapter.schema();
  const rows = await adapter.query<{ timer: string }>(
    `select json_build_object('id', id, 'revision', singleton_key, 'data', data, 'dueAt', start_after, 'subscribers', array(
         select json_build_object('queue', q.name, 'ordered', q.policy = '${ORDERED_POLICY}')
         from ${schema}.subscription s join ${schema}.queue q on q.name = s.name
         where s.event = '${PREFIX}' || (data ->> 'type')))::text as timer
     from (select id, singleton_key, data, start_after from ${schema}.job
       where ${isDueSql(schema)} and data ->> 'format' in ('1', '2')
         and start_after >= $2::text::timestamptz and (start_after, singleton_key) > ($2::text::timestamptz, $3::text)
       order by start_after, singleton_key limit $1) due
     order by start_after, singleton_key`,
    [limit, after?.dueAt ?? '-infinity', after?.revision ?? ''],
  );
  return rows.map(({ timer }) => JSON.parse(timer) as DueTimer);
}

/**
 * One statement deletes the timers and inserts their jobs, so it is atomic also where pg-boss cannot open a transaction.
 * It skips a timer that was replaced or cancelled since it was read, or that an open transaction is changing. The
 * advisory lock lets one process fire at a time, which keeps the order of the timers.
 */
export async function fireTimers(
  adapter: PgBossAdapter,
  timers: readonly FiredTimer[],
): Promise<Set<string> | undefined> {
  const schema = await adapter.schema();
  const now = `${schema}.job_now()`;
  const jobs = timers.flatMap(({ id, jobs }) => jobs.map((job) => ({ ...job, timer: id })));
  const [row] = await adapter.query<{ ids: string }>(
    `with turn as (select pg_try_advisory_xact_lock(hashtext($4)) as is_ours),
     fired as (
       delete from ${schema}.job where name = '${TIMER_QUEUE}' and id = any(array(
         select id from ${schema}.job
         where (select is_ours from turn) and name = '${TIMER_QUEUE}'
           and id = any(string_to_array($1::text, ',')::uuid[]) and singleton_key = any(string_to_array($2::text, ','))
         for update skip locked))
       returning id),
     stored as (
       insert into ${schema}.job (name, id, data, singleton_key, policy, created_on, start_after, keep_until, expire_seconds,
         deletion_seconds, heartbeat_seconds, retry_limit, retry_delay, retry_backoff, retry_delay_max, dead_letter)
       select q.name, j.id, j.data, j."singletonKey", q.policy, ${now}, ${now}, ${now} + q.retention_seconds * interval '1 s',
         q.expire_seconds, q.deletion_seconds, q.heartbeat_seconds, q.retry_limit, q.retry_delay, q.retry_backoff,
         q.retry_delay_max, q.dead_letter
       from json_to_recordset($3::text::json) j(timer uuid, queue text, id uuid, data jsonb, "singletonKey" text)
         join ${schema}.queue q on q.name = j.queue
       where j.timer in (select id from fired) order by j.id)
     select array_to_json(array(select id from fired))::text as ids from turn where is_ours`,
    [
      timers.map(({ id }) => id).join(),
      timers.map(({ revision }) => revision).join(),
      JSON.stringify(jobs),
      `${await adapter.storedSchemaName()}.${TIMER_QUEUE}`,
    ],
  );
  return row && new Set(JSON.parse(row.ids) as string[]);
}
