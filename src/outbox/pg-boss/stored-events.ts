import type { DeadLetter } from '../outbox.js';
import type { PgBossAdapter } from './adapter.js';

// A dead letter is a job that stays `failed` in its group's own queue. A copy in a dead-letter queue would
// leave the original blocking its key, and could be delivered beside it.
//
// Jobs are changed here with our own SQL. The calls of pg-boss cannot be limited to one state, so they would race a fetch.

interface Row {
  id: string;
  event: string;
  output: (DeadLetter['cause'] & { value?: DeadLetter['cause'] | string; postponed?: number }) | null;
  attempts: number;
  failed: Date | string;
}

export async function listDeadLetters(
  adapter: PgBossAdapter,
  queue: string,
  { limit, after }: { limit: number; after?: string | undefined },
): Promise<DeadLetter[]> {
  const rows = await adapter.query<Row>(
    `select id, coalesce(data ->> 'event', data::text) as event, output, retry_count + 1 as attempts, completed_on as failed
     from ${await adapter.schema()}.job where name = $1 and state = 'failed' and ($2::uuid is null or id > $2)
     order by id limit $3`,
    [queue, after ?? null, limit],
  );
  return rows.map(({ id, event, output, attempts, failed }) => {
    // pg-boss puts its own causes, such as a lost heartbeat, under `value`.
    const { postponed = 0, value, ...own } = output ?? { message: 'unknown' };
    const cause = value ?? own;
    return {
      id,
      event,
      cause: typeof cause === 'string' ? { message: cause } : cause,
      attempts: attempts - postponed,
      failedAt: new Date(failed),
    };
  });
}

/** Retries or deletes those of the ids that are dead letters, and returns how many. */
export async function resolveEvents(
  adapter: PgBossAdapter,
  queue: string,
  ids: readonly string[],
  how: 'retry' | 'discard',
): Promise<number> {
  const schema = await adapter.schema();
  const action =
    how === 'discard'
      ? `delete from ${schema}.job`
      : `update ${schema}.job set state = 'retry', start_after = ${schema}.job_now(), completed_on = null,
           retry_limit = retry_count + 1 + (select retry_limit from ${schema}.queue where name = $1)`;
  const where = "name = $1 and state = 'failed' and id = any($2::uuid[])";
  return (await adapter.query(`${action} where ${where} returning 1`, [queue, ids])).length;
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
