import { isTransportQueue, PREFIX } from './job.js';
import type { GroupStats } from './outbox.js';
import type { PgBossAdapter } from './pg-boss-adapter.js';
import { readReceiverStats } from './transport/position.js';

/** Counted here, as the counts of pg-boss are up to a minute old. */
export async function readStats(adapter: PgBossAdapter): Promise<Record<string, GroupStats>> {
  const schema = await adapter.schema();
  const rows = await adapter.query<{ name: string; backlog: number; dead: number; oldest: number | null }>(
    `select q.name, count(*) filter (where state <> 'failed')::int as backlog,
       count(*) filter (where state = 'failed')::int as dead,
       extract(epoch from now() - min(j.created_on) filter (where state <> 'failed'))::float8 as oldest
     from ${schema}.queue q
     left join ${schema}.job j on j.name = q.name and state in ('created', 'retry', 'active', 'failed')
     where starts_with(q.name, $1) group by q.name`,
    [PREFIX],
  );
  // Only then, because other roles may have no access to the schema typemux.
  const receivers = rows.some(({ name }) => name.startsWith(`${PREFIX}from-`) && isTransportQueue(name))
    ? await readReceiverStats(adapter)
    : undefined;
  return Object.fromEntries(
    rows.map(({ name, backlog, dead, oldest }) => {
      const receiver = receivers?.get(name);
      return [
        name.slice(PREFIX.length),
        {
          backlog,
          deadLetters: dead,
          oldestSeconds: Math.max(oldest ?? 0, 0),
          ...(receiver && { receiver }),
        },
      ];
    }),
  );
}
