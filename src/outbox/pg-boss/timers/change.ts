import type { Transaction } from '../../../transactions/internals.js';
import type { TimerChange } from '../../storage.js';
import type { PgBossAdapter } from '../adapter.js';
import { KEEP_FOREVER } from '../job-format.js';
import { readInOpenTransaction } from '../open-transaction.js';
import { TIMER_QUEUE, TIMER_QUEUE_OPTIONS } from './format.js';

/**
 * Our own SQL, because the calls of pg-boss miss a transaction that is scheduling the same key. For that reason a cancel
 * writes its row too, and then deletes it: the insert waits for such a transaction, and a plain delete would not.
 */
export async function changeTimers(
  adapter: PgBossAdapter,
  tx: Transaction,
  changes: readonly TimerChange[],
): Promise<void> {
  const schema = await adapter.schema();
  // The queue is missing if no group of this version has subscribed. It is made in this transaction, since
  // `boss.createQueue` would wait for it on PGlite or a pool of one.
  await readInOpenTransaction(
    adapter,
    tx,
    `select 1 as one from ${schema}.create_queue('${TIMER_QUEUE}', $1::text::jsonb)
     where not exists (select from ${schema}.queue where name = '${TIMER_QUEUE}')`,
    [JSON.stringify(TIMER_QUEUE_OPTIONS)],
  );
  await adapter.shareClock(tx);
  // `job_now()` is the start of the transaction, unless a TestClock gives it. Sorted, so that two calls cannot deadlock.
  await tx.executeSql(
    `with written as (
       insert into ${schema}.job (name, id, singleton_key, data, state, policy, deletion_seconds, created_on, start_after, keep_until)
       select '${TIMER_QUEUE}', id, revision, data, (case when data is null then 'cancelled' else 'created' end)::${schema}.job_state,
         'standard', 0, moment, due, due + interval '${KEEP_FOREVER.retentionSeconds} s'
       from json_to_recordset($1::text::json) c(id uuid, revision text, data jsonb, "atMs" float8, "delaySeconds" float8),
         (select coalesce(nullif(${schema}.job_now(), now()), statement_timestamp()) as moment) clock,
         coalesce(moment + make_interval(secs => "delaySeconds"), greatest(${schema}.job_now(), to_timestamp(greatest("atMs", 0) / 1000))) due
       order by id
       on conflict (name, id) do update set singleton_key = excluded.singleton_key, data = excluded.data, state = excluded.state,
         created_on = excluded.created_on, start_after = excluded.start_after, keep_until = excluded.keep_until)
     select 1 as one`,
    [JSON.stringify(changes)],
  );
  const cancelled = changes.flatMap(({ id, data }) => (data ? [] : id));
  if (cancelled.length === 0) return;
  await tx.executeSql(
    `with deleted as (
       delete from ${schema}.job
       where name = '${TIMER_QUEUE}' and state = 'cancelled' and id = any(string_to_array($1::text, ',')::uuid[]))
     select 1 as one`,
    [cancelled.join()],
  );
}
