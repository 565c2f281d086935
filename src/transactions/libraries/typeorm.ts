import { createTransaction } from '../create-transaction.js';
import { checkMethod, dialectNamed, type Body, type HandleRules, type HookPhase } from '../library.js';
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
  // Its own savepoints are not used: when SAVEPOINT or ROLLBACK TO fails, TypeORM goes on to end the wrong level.
  return createTransaction<Tx>(
    {
      ...typeormHandle,
      database: dataSource,
      ignoresReadOnly: true,
      begin: (body) =>
        level ? dataSource.manager.transaction(level as never, body) : dataSource.manager.transaction(body),
      shared: () => sharedByTypeorm(dataSource),
    },
    options,
  );
}

interface QueryRunner {
  readonly isTransactionActive: boolean;
  readonly broadcaster: { broadcast: (event: string, ...args: unknown[]) => Promise<unknown> };
}

/** TypeORM 1 has renamed `connection`. */
type Owner = Partial<Record<'dataSource' | 'connection', { readonly options: { readonly type: string } }>>;

const ownerOf = (manager: object): Owner['dataSource'] =>
  (manager as Owner).dataSource ?? (manager as Owner).connection;

const PHASES: Record<string, HookPhase> = {
  BeforeTransactionCommit: 'before-commit',
  AfterTransactionCommit: 'after-commit',
  BeforeTransactionRollback: 'before-rollback',
};

const runnerOf = (tx: EntityManager): QueryRunner => tx.queryRunner as unknown as QueryRunner;

export const typeormHandle: HandleRules<EntityManager> = {
  query: async (tx, text, values) => (await tx.queryRunner?.query(text, [...values], true))?.records,
  dialect: (tx) => dialectNamed(ownerOf(tx)?.options.type),
  hasEnded: (tx) => !runnerOf(tx).isTransactionActive,
  wrapHooks(tx, wrap) {
    const runner = runnerOf(tx);
    const { broadcaster } = runner;
    const { broadcast } = broadcaster;
    broadcaster.broadcast = (event, ...args) => {
      // On SQLite, the runner goes on to serve other transactions.
      if (!runner.isTransactionActive) broadcaster.broadcast = broadcast;
      return wrap(PHASES[event], () => broadcast.call(broadcaster, event, ...args))();
    };
  },
};

/** On SQLite, a DataSource has one connection. `dataSource` may be a proxy for several, so its manager is asked. */
export function sharedByTypeorm({ manager }: { readonly manager: object }): object | undefined {
  return typeormHandle.dialect(manager as EntityManager) === 'sqlite' ? ownerOf(manager) : undefined;
}
