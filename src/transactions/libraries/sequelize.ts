import { createTransaction } from '../create-transaction.js';
import { checkMethod, dialectNamed, type Body } from '../library.js';
import { checkTransactionOptions, type TransactionFunction, type TransactionOptions } from '../options.js';

interface Sequelize<Tx> {
  transaction(options?: never): Promise<Tx>;
  query(text: string, options: never): Promise<unknown>;
}

interface Settings {
  getDialect(): string;
  readonly options: { readonly storage?: string; readonly host?: string };
}

interface Handle {
  readonly finished?: string;
  afterCommit(hook: (tx: unknown) => unknown): unknown;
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
  const settings = sequelize as unknown as Settings;
  const dialect = dialectNamed(settings.getDialect());
  const { storage, host } = settings.options;
  // On a file, each transaction has a connection of its own.
  const isInMemory = dialect === 'sqlite' && [':memory:', ''].includes(storage ?? host ?? '');
  // Sequelize's own savepoints repeat their names at each depth, so the standard SQL is used.
  return createTransaction<Tx>(
    {
      database: sequelize,
      ignoresReadOnly: true,
      begin: (body) => begin({ ...level }, body),
      shared: () => (isInMemory ? sequelize : undefined),
      dialect: () => dialect,
      query: (transaction, text, values) =>
        sequelize.query(text, {
          transaction,
          // Only the outbox reads rows. On MySQL, SELECT fails for a statement that has none.
          type: dialect === 'postgres' ? 'SELECT' : 'RAW',
          ...(values.length > 0 && { bind: values }),
        } as never),
      skipsRollback: () => true,
      hasEnded: (tx) => (tx as Handle).finished !== undefined,
      wrapHooks(tx, wrap) {
        const afterCommit = (tx as Handle).afterCommit.bind(tx);
        (tx as Handle).afterCommit = (hook) =>
          afterCommit(typeof hook === 'function' ? wrap('after-commit', () => hook.call(tx, tx)) : hook);
      },
    },
    options,
  );
}
