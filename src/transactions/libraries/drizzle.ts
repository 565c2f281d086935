import { checkMethod, createTransaction, type Body } from '../create-transaction.js';
import { checkTransactionOptions, type TransactionFunction, type TransactionOptions } from '../options.js';
import { rowsOf, splitAtPlaceholders } from '../placeholders.js';
import { guardPool } from './pg.js';

/** Drizzle's `SQL` class. */
type SqlClass = new (chunks: unknown[]) => object;
type RawQuery = PromiseLike<unknown> & { getSQL(): object };

interface Handle {
  /** SQLite's handles have `run` instead. */
  execute?(query: unknown): RawQuery;
  run?(query: string): unknown;
  transaction(body: Body<never>): PromiseLike<unknown>;
}

/**
 * Transactions on a Drizzle database. `tx` is Drizzle's transaction, with your schema.
 *
 * @example
 * const transaction = drizzleTransaction(drizzleDb);
 */
export function drizzleTransaction<Tx extends object>(
  db: { transaction(body: (tx: Tx) => Promise<void>, config?: never): unknown },
  options: TransactionOptions = {},
): TransactionFunction<Tx> {
  checkMethod(db, 'transaction', 'drizzleTransaction', 'a Drizzle database');
  checkTransactionOptions(options, 'drizzleTransaction');
  const client = (db as { $client?: unknown }).$client;
  guardPool(client);
  const { isolationLevel, readOnly } = options;
  const config =
    isolationLevel || readOnly
      ? { isolationLevel, accessMode: readOnly ? 'read only' : undefined }
      : undefined;
  return createTransaction<Tx>(
    {
      database: db,
      // Of Drizzle's clients, postgres.js is the one that is a function.
      rejectsEarly: typeof client === 'function',
      begin: async (body) => await db.transaction(body, config as never),
      savepoint: (tx, body) => (tx as Handle).transaction(body),
      query: queryDrizzle,
    },
    options,
  );
}

export async function queryDrizzle(
  handle: object,
  text: string,
  values: readonly unknown[],
): Promise<unknown> {
  const tx = handle as Handle;
  if (!tx.execute) return tx.run?.(text);
  if (values.length === 0) return rowsOf(await tx.execute(text));
  // Drizzle binds values only inside an SQL object, and its `sql` tag cannot be imported here. A query runs only
  // when it is awaited, so `getSQL()` gives such an object without running anything.
  const raw = (part: string): object => (tx.execute?.(part) as RawQuery).getSQL();
  const Sql = raw('').constructor as SqlClass;
  const { parts, bound } = splitAtPlaceholders(text, values);
  const chunks = parts.flatMap((part, i) => [raw(part), ...(i < bound.length ? [bound[i]] : [])]);
  return rowsOf(await tx.execute(new Sql(chunks)));
}
