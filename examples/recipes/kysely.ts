import { sql, type Kysely, type Transaction } from 'kysely';

export function kyselyTransaction<DB>(
  db: Kysely<DB>,
): <T>(body: (tx: Transaction<DB>) => Promise<T>) => Promise<T> {
  return (body) =>
    db.transaction().execute(async (tx) => {
      const result = await body(tx);
      await sql`select 1`.execute(tx); // fails if an SQL error was swallowed
      return result;
    });
}
