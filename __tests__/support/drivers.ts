import { PGlite } from '@electric-sql/pglite';
import { drizzle } from 'drizzle-orm/node-postgres';
import { Kysely, PostgresDialect, sql } from 'kysely';
import pg from 'pg';
import { drizzleTransaction, kyselyTransaction, pgliteTransaction, pgTransaction } from './hand-written.js';

const query = async (handle, text) => (await handle.query(text)).rows;

function onPool(use) {
  return (url, max = 1) => {
    const pool = new pg.Pool({ connectionString: url, max });
    // Connections that are still closing hear of the server's shutdown.
    pool.on('error', () => {});
    return { db: pool, rows: (text) => query(pool, text), close: () => pool.end(), ...use(pool) };
  };
}

/** Each opens a database through a hand-written function. `run(tx, text)` runs SQL in a transaction, `rows(text)` outside. */
export const drivers = {
  PGlite() {
    const db = new PGlite();
    return {
      db,
      transaction: pgliteTransaction(db),
      run: query,
      rows: (text) => query(db, text),
      close: () => db.close(),
    };
  },
  pg: onPool((pool) => ({ transaction: pgTransaction(pool), run: query })),
  Kysely: onPool((pool) => ({
    transaction: kyselyTransaction(new Kysely({ dialect: new PostgresDialect({ pool }) })),
    run: async (tx, text) => (await sql.raw(text).execute(tx)).rows,
  })),
  Drizzle: onPool((pool) => ({
    transaction: drizzleTransaction(drizzle(pool)),
    run: async (tx, text) => (await tx.execute(text)).rows,
  })),
};
