import { PGlite } from '@electric-sql/pglite';
import pg from 'pg';
import { fromPglite, PgBoss } from 'pg-boss';
import { pgliteTransaction, pgTransaction, type TransactionFunction } from 'typemux/transactions';

export interface Sql {
  query(text: string, values?: unknown[]): Promise<unknown>;
}

export interface Database {
  boss: PgBoss;
  transaction: TransactionFunction<Sql>;
  close(): Promise<void>;
}

/** PostgreSQL if there is a URL, or else PGlite in a folder. Nothing else in the example differs. */
export function openDatabase(url: string | undefined, folder: string): Database {
  if (url) {
    const pool = new pg.Pool({ connectionString: url });
    const boss = new PgBoss({ connectionString: url, useListenNotify: true });
    return { boss, transaction: pgTransaction(pool), close: () => pool.end() };
  }
  const db = new PGlite(folder);
  const boss = new PgBoss({ db: fromPglite(db), backend: 'pglite', useListenNotify: true });
  return { boss, transaction: pgliteTransaction(db), close: () => db.close() };
}
