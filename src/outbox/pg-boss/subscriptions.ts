import { unexpectedRows, type Transaction } from '../../transactions/internals.js';
import type { Subscriber } from '../storage.js';
import type { PgBossAdapter } from './adapter.js';
import { ORDERED_POLICY, PREFIX } from './job-format.js';
import { readInOpenTransaction } from './open-transaction.js';

/**
 * The groups that subscribe to each of these types. They are read in every transaction, because a cache would miss a
 * new group, or the new policy of a group that was made again.
 */
export async function readSubscriptions(
  adapter: PgBossAdapter,
  tx: Transaction,
  types: readonly string[],
): Promise<Map<string, Subscriber[]>> {
  const schema = await adapter.schema();
  const subscribers = new Map(types.map((type): [string, Subscriber[]] => [type, []]));
  const names = [...subscribers.keys()].map((type) => PREFIX + type);
  // With the casts, a prepared statement outlasts a migration that changes the type of a column.
  const rows = await readInOpenTransaction(
    adapter,
    tx,
    `select s.event::text, s.name::text, q.policy::text, txid_current()::text as txid
     from ${schema}.subscription s join ${schema}.queue q on q.name = s.name
     where s.event in (${names.map((_, i) => `$${i + 1}`).join()})`,
    names,
  );
  for (const row of rows) {
    const { event, name, policy, txid } = Object(row) as Record<string, unknown>;
    const list = subscribers.get(String(event).slice(PREFIX.length));
    // Skipping a row that cannot be read would lose the event for that group.
    if (!list || typeof name !== 'string') throw unexpectedRows(row);
    list.push({ queue: name, ordered: policy === ORDERED_POLICY, transactionId: String(txid) });
  }
  return subscribers;
}
