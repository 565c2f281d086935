import { PGlite } from '@electric-sql/pglite';
import { fromPglite, PgBoss } from 'pg-boss';
import type { EventRegistry } from 'typemux/cloudevents';
import { createOutbox, type Outbox } from 'typemux/outbox';
import { pgliteTransaction, type TransactionFunction } from 'typemux/transactions';
import type { OrderPlaced } from './contract.js';

/** Each service has a database of its own. Give PGlite a folder, or use PostgreSQL, to keep it across restarts. */
export async function openOutbox(
  registry: EventRegistry,
): Promise<{ outbox: Outbox; transaction: TransactionFunction<unknown> }> {
  const db = new PGlite();
  const boss = await new PgBoss({ db: fromPglite(db), backend: 'pglite', useListenNotify: true }).start();
  const transaction = pgliteTransaction(db);
  const outbox = createOutbox({
    boss,
    registry,
    transaction,
    keyOf: (event) => (event as OrderPlaced).orderId,
  });
  return { outbox, transaction };
}
