import { createTransaction } from '../create-transaction.js';
import { checkMethod, type Body } from '../library.js';
import {
  checkTransactionOptions,
  transactionModes,
  type TransactionFunction,
  type TransactionOptions,
} from '../options.js';

interface PostgresJsHandle {
  unsafe(text: string, values: never[]): PromiseLike<unknown>;
  savepoint(body: Body<this>): PromiseLike<unknown>;
}

/** A query runs only when it is awaited. */
const isQuery = (value: unknown): boolean => value instanceof Promise && 'execute' in value;

/**
 * Transactions on a postgres.js instance. `tx` is its `TransactionSql`.
 *
 * @example
 * await unitOfWork((tx) => tx`insert into orders values (42)`, { transaction: postgresJsTransaction(sql) });
 */
export function postgresJsTransaction<Tx extends PostgresJsHandle>(
  sql: { begin(modes: string, body: (tx: Tx) => Promise<void>): PromiseLike<unknown> },
  options: TransactionOptions = {},
): TransactionFunction<Tx> {
  checkMethod(sql, 'begin', 'postgresJsTransaction', 'the result of postgres(...)');
  checkTransactionOptions(options, 'postgresJsTransaction');
  return createTransaction<Tx>(
    {
      database: sql,
      rejectsEarly: true,
      begin: (body) => sql.begin(transactionModes(options), body),
      runReturned: (result) => (Array.isArray(result) ? Promise.all(result.filter(isQuery)) : undefined),
      savepoint: (tx, body) => tx.savepoint(body),
      dialect: () => 'postgres',
      query: (tx, text, values) => tx.unsafe(text, values as never[]),
    },
    options,
  );
}

/** postgres.js chooses the name itself, and prepares nothing if it was opened with `prepare: false`. */
export function queryPreparedOnPostgresJs(
  tx: { unsafe(text: string, values: unknown[], options: { prepare: boolean }): PromiseLike<unknown> },
  _name: string,
  text: string,
  values: unknown[],
): PromiseLike<unknown> {
  return tx.unsafe(text, values, { prepare: true });
}
