import { isNoTransaction, notInTransaction, type Transaction } from '../../transactions/internals.js';
import type { PgBossAdapter } from './adapter.js';

/** Runs the first statement of a write in the user's transaction, and rejects unless that transaction is open. */
export async function readInOpenTransaction(
  adapter: PgBossAdapter,
  tx: Transaction,
  text: string,
  values: unknown[],
): Promise<unknown[]> {
  const isOpen = tx.isOpen();
  if (isOpen === false) throw notInTransaction();
  if (isOpen === undefined) {
    // It takes only the lock that reading takes, and is an error outside a transaction.
    const lock = `lock table ${await adapter.schema()}.subscription in access share mode`;
    await tx.executeSql(lock).catch((error: unknown) => {
      throw isNoTransaction(error) ? notInTransaction(error) : error;
    });
  }
  const { rows } = await tx.executeSql(text, values);
  // Asked again, because a COMMIT may have been queued on the connection ahead of that query.
  if (tx.isOpen() === false) throw notInTransaction();
  return rows;
}
