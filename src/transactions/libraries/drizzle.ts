import { isThenable } from '../../internal/thenable.js';
import { createTransaction } from '../create-transaction.js';
import { checkMethod, type Body, type HandleRules, type Library } from '../library.js';
import { checkTransactionOptions, type TransactionFunction, type TransactionOptions } from '../options.js';
import { rowsOf, splitAtPlaceholders } from '../placeholders.js';
import { guardClient, isSingleConnection } from './clients.js';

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
  const { isolationLevel, readOnly } = options;
  const config =
    isolationLevel || readOnly
      ? { isolationLevel, accessMode: readOnly ? 'read only' : undefined }
      : undefined;
  return createTransaction(
    drizzleLibrary<Tx>(db, (body) => db.transaction(body, config as never) as Promise<unknown>),
    options,
  );
}

/** `begin` opens a transaction through Drizzle, which only works with an asynchronous driver. */
export function drizzleLibrary<Tx extends object>(db: object, begin: Library<Tx>['begin']): Library<Tx> {
  const { $client: client, session } = db as { $client?: object; session?: object };
  guardClient(client);
  const isSqlite = 'run' in db;
  // A query of an asynchronous driver runs only when it is awaited.
  const isSynchronous = (): boolean => isSqlite && !isThenable((db as Handle).run?.('select 1'));
  return {
    ...drizzleHandle,
    database: db,
    // Of Drizzle's clients, postgres.js is the one that is a function.
    rejectsEarly: typeof client === 'function',
    begin: async (body) =>
      isSynchronous()
        ? beginBySql((db as Handle).transaction(((tx: Tx) => tx) as never) as Tx, body)
        : begin(body),
    // Drizzle names a savepoint by its depth, so the user's own could clash. postgres.js needs its own, and names them itself.
    savepoint: (tx, body) =>
      isSqlite || typeof client === 'object' ? undefined : (tx as Handle).transaction(body),
    // Drizzle gives every transaction the same client, unless that is a pool. SQLite has one writer in any case.
    // sql.js shows no client. Its session stands in, because `db` may be a proxy for several databases.
    shared: () => (isSqlite || isSingleConnection(client) ? (client ?? session ?? db) : undefined),
  };
}

/**
 * A synchronous driver commits as soon as the callback returns, before its promise settles. So `tx` is the handle of
 * an empty transaction. It still runs queries on the one connection.
 */
async function beginBySql<Tx extends object>(tx: Tx, body: Body<Tx>): Promise<void> {
  await queryDrizzle(tx, 'begin', []);
  try {
    await body(tx);
    await queryDrizzle(tx, 'commit', []);
  } catch (error) {
    await queryDrizzle(tx, 'rollback', []).catch(() => undefined);
    throw error;
  }
}

export const drizzleHandle: HandleRules<object> = {
  query: queryDrizzle,
  dialect: (tx) => ('run' in tx ? 'sqlite' : 'selectDistinctOn' in tx ? 'postgres' : 'mysql'),
};

async function queryDrizzle(handle: object, text: string, values: readonly unknown[]): Promise<unknown> {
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
