import { PGlite } from '@electric-sql/pglite';
import pg from 'pg';
import { pgliteTransaction, pgTransaction, type TransactionFunction } from 'typemux/transactions';

export interface Sql {
  query(text: string, values?: unknown[]): Promise<unknown>;
}

interface Connection {
  database: string | PGlite;
  transaction: TransactionFunction<Sql>;
  close: () => Promise<void>;
}

/** PostgreSQL if there is a URL, or else PGlite in a folder. Nothing else in the example differs. */
export function connect(url: string | undefined, folder: string): Connection {
  if (url) {
    const pool = new pg.Pool({ connectionString: url });
    return { database: url, transaction: pgTransaction(pool), close: () => pool.end() };
  }
  const db = new PGlite(folder);
  return { database: db, transaction: pgliteTransaction(db), close: () => db.close() };
}
