import { checkMethod, createTransaction, type Body } from '../create-transaction.js';
import { checkTransactionOptions, type TransactionFunction, type TransactionOptions } from '../options.js';

interface Sequelize<Tx> {
  transaction(options?: never): Promise<Tx>;
  query(text: string, options: never): Promise<unknown>;
}

type Begin<Tx> = (options: object, body: Body<Tx>) => Promise<unknown>;

/**
 * Transactions on a Sequelize instance. `tx` is its `Transaction`: pass it as the `transaction` option of each query.
 *
 * @example
 * const transaction = sequelizeTransaction(sequelize);
 */
export function sequelizeTransaction<Tx extends object>(
  sequelize: Sequelize<Tx>,
  options: TransactionOptions = {},
): TransactionFunction<Tx> {
  checkMethod(sequelize, 'transaction', 'sequelizeTransaction', 'a Sequelize instance');
  checkTransactionOptions(options, 'sequelizeTransaction');
  const begin = sequelize.transaction.bind(sequelize) as unknown as Begin<Tx>;
  const level = options.isolationLevel && { isolationLevel: options.isolationLevel.toUpperCase() };
  const query = (transaction: Tx, text: string, values: readonly unknown[]): Promise<unknown> =>
    sequelize.query(text, {
      transaction,
      type: 'SELECT',
      ...(values.length > 0 && { bind: values }),
    } as never);
  return createTransaction<Tx>(
    {
      database: sequelize,
      begin: (body) =>
        begin({ ...level }, async (tx) => {
          if (options.readOnly) await query(tx, 'set transaction read only', []);
          await body(tx);
        }),
      // Sequelize's own savepoints repeat their names at each depth, so the standard SQL is used.
      query,
    },
    options,
  );
}
