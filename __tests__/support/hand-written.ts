import type { Pool, PoolClient } from 'pg';
import type { PGlite, Transaction } from '@electric-sql/pglite';
import { sql, type Kysely, type Transaction as KyselyTransaction } from 'kysely';
import type { NodePgDatabase } from 'drizzle-orm/node-postgres';

// Transaction functions as users write them. The library knows nothing about their savepoints or connections.

export function pgTransaction(pool: Pool): <T>(body: (tx: PoolClient) => Promise<T>) => Promise<T> {
  return async (body) => {
    const client = await pool.connect();
    const ignore = (): void => undefined; // a lost connection also fails the next query
    client.on('error', ignore);
    try {
      await client.query('BEGIN');
      const result = await body(client);
      const { command } = await client.query('COMMIT');
      if (command !== 'COMMIT') throw new Error('The transaction was aborted by an earlier SQL error.');
      return result;
    } catch (error) {
      await client.query('ROLLBACK').catch(ignore);
      throw error;
    } finally {
      client.off('error', ignore).release();
    }
  };
}

export function pgliteTransaction(db: PGlite): <T>(body: (tx: Transaction) => Promise<T>) => Promise<T> {
  return (body) =>
    db.transaction(async (tx) => {
      const result = await body(tx);
      await tx.query('select 1'); // fails if an SQL error was swallowed
      return result;
    });
}

export function kyselyTransaction<DB>(
  db: Kysely<DB>,
): <T>(body: (tx: KyselyTransaction<DB>) => Promise<T>) => Promise<T> {
  return (body) =>
    db.transaction().execute(async (tx) => {
      const result = await body(tx);
      await sql`select 1`.execute(tx); // fails if an SQL error was swallowed
      return result;
    });
}

type DrizzleTransaction = Parameters<Parameters<NodePgDatabase['transaction']>[0]>[0];

export function drizzleTransaction(
  db: NodePgDatabase,
): <T>(body: (tx: DrizzleTransaction) => Promise<T>) => Promise<T> {
  return (body) =>
    db.transaction(async (tx) => {
      const result = await body(tx);
      await tx.execute('select 1'); // fails if an SQL error was swallowed
      return result;
    });
}
