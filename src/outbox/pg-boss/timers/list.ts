import type { PgBossAdapter } from '../adapter.js';
import { IS_WAITING, readKeys } from './format.js';

export interface ListedTimer {
  readonly id: string;
  readonly type: string;
  readonly key?: string;
  readonly dueAt: Date;
  /** Only for a timer that is asked for by its id. */
  readonly event?: string;
}

/** Earliest first. */
export async function listTimers(
  adapter: PgBossAdapter,
  { id, type, limit }: { id: string | undefined; type: string | undefined; limit: number },
): Promise<ListedTimer[]> {
  const rows = await adapter.query<{
    id: string;
    type: string;
    keys: string;
    due: number;
    event: string | null;
  }>(
    `select id, data ->> 'type' as type, data ->> 'keys' as keys, floor(extract(epoch from start_after) * 1000)::float8 as due,
       case when $1::uuid is not null then data ->> 'event' end as event
     from ${await adapter.schema()}.job
     where ${IS_WAITING} and ($1::uuid is null or id = $1) and ($2::text is null or data ->> 'type' = $2)
     order by start_after, singleton_key limit $3`,
    [id ?? null, type ?? null, limit],
  );
  return rows.map(({ id, type, keys, due, event }) => {
    const { key } = readKeys(keys);
    return { id, type, ...(key && { key }), dueAt: new Date(due), ...(event && { event }) };
  });
}

/** Returns whether the timer was still waiting. */
export async function deleteTimer(adapter: PgBossAdapter, id: string): Promise<boolean> {
  const text = `delete from ${await adapter.schema()}.job where ${IS_WAITING} and id = $1 returning 1`;
  return (await adapter.query(text, [id])).length > 0;
}
