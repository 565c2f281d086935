import { checkOptions, checkPositiveInteger, invalidArgument } from '../internal/arguments.js';
import type { DeadLetter } from './outbox.js';
import type { PgBossAdapter } from './pg-boss-adapter.js';

// A dead letter is a job that stays `failed` in its group's own queue. A copy in a dead-letter queue would
// leave the original blocking its key, and could be delivered beside it.

interface FailedJob {
  id: string;
  event: string;
  output: (DeadLetter['cause'] & { value?: DeadLetter['cause'] | string; postponed?: number }) | null;
  attempts: number;
  failed: Date | string;
}

export async function listDeadLetters(
  adapter: PgBossAdapter,
  queue: string,
  options: { limit?: number | undefined; after?: string | undefined },
): Promise<DeadLetter[]> {
  checkOptions(options, ['limit', 'after'], 'deadLetters');
  const { limit = 100, after } = options;
  checkPositiveInteger(limit, 'deadLetters', 'limit');
  if (after !== undefined) checkIds([after], 'deadLetters');
  // A misspelt group must not pass for one with no dead letters.
  await adapter.cache(queue);
  const rows = await adapter.query<FailedJob>(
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

/** Lets pg-boss retry or delete those of the ids that are dead letters. */
export async function resolveDeadLetters(
  adapter: PgBossAdapter,
  queue: string,
  ids: readonly string[],
  how: 'retry' | 'discard',
): Promise<number> {
  checkIds(ids, how);
  await adapter.cache(queue);
  const schema = await adapter.schema();
  const rows = await adapter.query<{ id: string; retryLimit: number }>(
    `select j.id, j.retry_count + 1 + q.retry_limit as "retryLimit"
     from ${schema}.job j join ${schema}.queue q on q.name = j.name
     where j.name = $1 and j.state = 'failed' and j.id = any($2::uuid[])`,
    [queue, ids],
  );
  if (rows.length === 0) return 0;
  const { boss } = adapter;
  const dead = rows.map(({ id }) => id);
  if (how === 'discard') return (await boss.deleteJob(queue, dead)).affected;
  return adapter.atomically(async (db) => {
    // By itself, pg-boss grants one more attempt.
    const { affected } = await boss.retry(queue, dead, db);
    for (const row of rows) await boss.update(queue, undefined, { ...row, ...db });
    return affected;
  });
}

function checkIds(ids: unknown, caller: string): void {
  if (!Array.isArray(ids)) throw invalidArgument(caller, 'a list of ids from deadLetters()', ids);
  for (const id of ids) {
    if (typeof id !== 'string' || !/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i.test(id))
      throw invalidArgument(caller, 'an id from deadLetters()', id);
  }
}
