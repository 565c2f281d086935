import { createTransaction } from '../create-transaction.js';
import { checkMethod, type Body, type HandleRules } from '../library.js';
import { checkTransactionOptions, type TransactionFunction, type TransactionOptions } from '../options.js';
import { guardClient } from './clients.js';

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
  guardClient(pool);

  function begin(body: Body<Tx>): Promise<unknown> {
    let builder = db.transaction();
    if (isolationLevel) builder = builder.setIsolationLevel(isolationLevel);
    if (readOnly) builder = builder.setAccessMode('read only');
    // Kysely sends no ROLLBACK after an error that says "aborted", even if that came from another transaction.
    return builder.execute((tx) =>
      body(tx).catch((cause: unknown) => Promise.reject(new Error('The work failed.', { cause }))),
    );
  }
  return createTransaction<Tx>({ ...kyselyHandle, database: db, begin }, options);
}

interface Compiler {
  withoutPlugins(): Compiler;
  selectNoFrom(select: (builder: { val(value: 1): { as(alias: string): unknown } }) => unknown): {
    compile(): { sql: string };
  };
}

export const kyselyHandle: HandleRules<KyselyHandle> = {
  async query(tx, sql, parameters) {
    // The shape of Kysely's CompiledQuery.raw(), which cannot be imported here.
    const query = { kind: 'RawNode', sqlFragments: [sql], parameters: [] };
    return (await tx.executeQuery({ sql, parameters, query, queryId: { queryId: 'typemux' } } as never)).rows;
  },
  // Kysely does not name its dialect. The SQL that it compiles shows it, and nothing is sent.
  dialect(tx) {
    const { sql } = (tx as unknown as Compiler)
      .withoutPlugins()
      .selectNoFrom((builder) => builder.val(1).as('a'))
      .compile();
    return (
      { 'select $1 as "a"': 'postgres', 'select ? as `a`': 'mysql', 'select ? as "a"': 'sqlite' } as const
    )[sql];
  },
};
