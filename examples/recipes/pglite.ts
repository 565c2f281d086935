import type { PGlite, Transaction } from '@electric-sql/pglite';

export function pgliteTransaction(db: PGlite): <T>(body: (tx: Transaction) => Promise<T>) => Promise<T> {
  return (body) =>
    db.transaction(async (tx) => {
      const result = await body(tx);
      await tx.query('select 1'); // fails if an SQL error was swallowed
      return result;
    });
}
