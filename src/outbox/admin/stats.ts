import type { GroupStats } from '../outbox.js';
import type { PgBossAdapter } from '../pg-boss/adapter.js';
import { countJobs } from '../pg-boss/counts.js';
import { groupNameOf, isTransportQueue, PREFIX } from '../pg-boss/job-format.js';
import { readReceiverStats } from '../transport/position.js';

export async function readStats(adapter: PgBossAdapter): Promise<Record<string, GroupStats>> {
  const queues = [...(await countJobs(adapter))];
  // Only then, because other roles may have no access to the schema typemux.
  const receivers = queues.some(([queue]) => queue.startsWith(`${PREFIX}from-`) && isTransportQueue(queue))
    ? await readReceiverStats(adapter)
    : undefined;
  return Object.fromEntries(
    queues.map(([queue, counts]) => {
      const receiver = receivers?.get(queue);
      return [groupNameOf(queue), { ...counts, ...(receiver && { receiver }) }];
    }),
  );
}
