import { createTransaction } from '../create-transaction.js';
import { checkMethod } from '../library.js';
import {
  checkTransactionOptions,
  transactionModes,
  type TransactionFunction,
  type TransactionOptions,
} from '../options.js';

interface PgliteHandle {
  query(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>;
}

/**
 * Transactions on a PGlite database. `tx` is PGlite's `Transaction`.
 *
 * @example
 * await unitOfWork((tx) => tx.sql`insert into orders values (42)`, { transaction: pgliteTransaction(db) });
 */
export function pgliteTransaction<Tx extends PgliteHandle>(
  db: { transaction(body: (tx: Tx) => Promise<void>): Promise<unknown> },
  options: TransactionOptions = {},
): TransactionFunction<Tx> {
  checkMethod(db, 'transaction', 'pgliteTransaction', 'a PGlite database');
  checkTransactionOptions(options, 'pgliteTransaction');
  const modes = transactionModes(options);
  return createTransaction<Tx>(
    {
      database: db,
      begin: (body) =>
        db.transaction(async (tx) => {
          if (modes) await tx.query(`set transaction ${modes}`);
          await body(tx);
        }),
      dialect: () => 'postgres',
      query: async (tx, text, values) => (await tx.query(text, [...values])).rows,
    },
    options,
  );
}
