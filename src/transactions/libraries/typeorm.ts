import { checkMethod, createTransaction, type Body } from '../create-transaction.js';
import { checkTransactionOptions, type TransactionFunction, type TransactionOptions } from '../options.js';

interface EntityManager {
  readonly queryRunner?: {
    query(text: string, values: unknown[], structured: true): Promise<{ records: unknown }>;
  };
  query(text: string): Promise<unknown>;
  transaction(body: Body<this>): Promise<unknown>;
  transaction(isolationLevel: never, body: Body<this>): Promise<unknown>;
}

/**
 * Transactions on a TypeORM DataSource. `tx` is the transaction's `EntityManager`.
 *
 * @example
 * const transaction = typeormTransaction(dataSource);
 */
export function typeormTransaction<Tx extends EntityManager>(
  dataSource: { readonly manager: Tx; createQueryRunner(): unknown },
  options: TransactionOptions = {},
): TransactionFunction<Tx> {
  checkMethod(dataSource, 'createQueryRunner', 'typeormTransaction', 'a TypeORM DataSource');
  checkTransactionOptions(options, 'typeormTransaction');
  const level = options.isolationLevel?.toUpperCase();

  function begin(body: Body<Tx>): Promise<unknown> {
    const start = async (tx: Tx): Promise<void> => {
      if (options.readOnly) await tx.query('set transaction read only');
      await body(tx);
    };
    return level
      ? dataSource.manager.transaction(level as never, start)
      : dataSource.manager.transaction(start);
  }
  return createTransaction<Tx>(
    {
      database: dataSource,
      begin,
      savepoint: (tx, body) => tx.transaction(body),
      query: queryTypeorm,
    },
    options,
  );
}

export async function queryTypeorm(
  tx: EntityManager,
  text: string,
  values: readonly unknown[],
): Promise<unknown> {
  return (await tx.queryRunner?.query(text, [...values], true))?.records;
}
