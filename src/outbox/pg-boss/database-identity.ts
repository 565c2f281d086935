import { adapt, isInFailedTransaction, notCommitted, type Sql } from '../../transactions/internals.js';
import { managedTransactions } from '../../unit-of-work/internals.js';
import type { PgBossAdapter } from './adapter.js';

// A copy of a server keeps its name and its system identifier, but not the moment at which it was started.
const IDENTITY = `select current_database() || ' ' || extract(epoch from pg_postmaster_start_time())::text as identity,
  current_setting('transaction_read_only') as readonly`;

/** Tells whether a transaction is on the database of pg-boss. */
export class DatabaseIdentity {
  readonly #adapter: PgBossAdapter;
  #own: string | undefined;

  constructor(adapter: PgBossAdapter) {
    this.#adapter = adapter;
  }

  /** Call it outside every transaction, because pg-boss may share the one connection of PGlite. */
  async refresh(): Promise<void> {
    this.#own = await identityOf(this.#adapter.db);
  }

  /** False also for a read-only transaction, and for a handle on which the outbox cannot run SQL. */
  async canStoreIn(handle: unknown): Promise<boolean> {
    const managed = managedTransactions.get(handle as object);
    if (managed && managed.dialect() !== 'postgres') return false;
    let theirs: string | undefined;
    try {
      theirs = await identityOf(adapt(handle));
    } catch (error) {
      if (isInFailedTransaction(error)) throw notCommitted(error);
      // Any other failure of a hand-written transaction shows another kind of database.
      if (managed) throw error;
    }
    if (theirs === undefined) return false;
    // The server may have restarted.
    if (theirs !== this.#own && this.#adapter.canBeginTransaction) await this.refresh();
    return theirs === this.#own;
  }
}

async function identityOf(db: Sql): Promise<string | undefined> {
  // By position. A client that renames columns would otherwise pass for another database, and get no error.
  const [identity, readonly] = Object.values(
    Object((await db.executeSql(IDENTITY)).rows[0]) as Record<string, string>,
  );
  return readonly === 'off' ? identity : undefined;
}
