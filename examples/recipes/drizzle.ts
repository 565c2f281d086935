import type { NodePgDatabase } from 'drizzle-orm/node-postgres';

type Transaction = Parameters<Parameters<NodePgDatabase['transaction']>[0]>[0];

export function drizzleTransaction(
  db: NodePgDatabase,
): <T>(body: (tx: Transaction) => Promise<T>) => Promise<T> {
  return (body) =>
    db.transaction(async (tx) => {
      const result = await body(tx);
      await tx.execute('select 1'); // fails if an SQL error was swallowed
      return result;
    });
}
