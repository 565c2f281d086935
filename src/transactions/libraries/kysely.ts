import { checkMethod, createTransaction, type Body } from '../create-transaction.js';
import { checkTransactionOptions, type TransactionFunction, type TransactionOptions } from '../options.js';
import { guardPool } from './pg.js';

export interface KyselyHandle {
  executeQuery(query: never): Promise<{ rows: unknown[] }>;
}

interface TransactionBuilder<Tx> {
  setIsolationLevel(level: NonNullable<TransactionOptions['isolationLevel']>): TransactionBuilder<Tx>;
  setAccessMode(mode: 'read only'): TransactionBuilder<Tx>;
  execute(body: (tx: Tx) => Promise<void>): Promise<unknown>;
}

interface KyselyOptions extends TransactionOptions {
  /** The `pg` Pool of your dialect. Kysely hides it, and without it a lost connection can crash the process. */
  pool?: { readonly totalCount: number } | undefined;
}

/**
 * Transactions on a Kysely instance. `tx` is its `Transaction`.
 *
 * @example
 * const transaction = kyselyTransaction(kysely, { pool });
 */
export function kyselyTransaction<Tx extends KyselyHandle>(
  db: { transaction(): TransactionBuilder<Tx> },
  options: KyselyOptions = {},
): TransactionFunction<Tx> {
  checkMethod(db, 'transaction', 'kyselyTransaction', 'a Kysely instance');
  checkTransactionOptions(options, 'kyselyTransaction', ['pool']);
  const { isolationLevel, readOnly, pool } = options;
  if (pool !== undefined) checkMethod(pool, 'connect', 'kyselyTransaction', 'a pg Pool as pool');
  guardPool(pool);

  function begin(body: Body<Tx>): Promise<unknown> {
    let builder = db.transaction();
    if (isolationLevel) builder = builder.setIsolationLevel(isolationLevel);
    if (readOnly) builder = builder.setAccessMode('read only');
    return builder.execute(body);
  }
  return createTransaction<Tx>({ database: db, begin, query: queryKysely }, options);
}

export async function queryKysely(
  tx: KyselyHandle,
  sql: string,
  parameters: readonly unknown[],
): Promise<unknown> {
  // The shape of Kysely's CompiledQuery.raw(), which cannot be imported here.
  const query = { kind: 'RawNode', sqlFragments: [sql], parameters: [] };
  return (await tx.executeQuery({ sql, parameters, query, queryId: { queryId: 'typemux' } } as never)).rows;
}
