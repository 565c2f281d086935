import { AsyncLocalStorage } from 'node:async_hooks';
import { createTransaction } from '../create-transaction.js';
import { isConfirmedRollback } from '../errors.js';
import { checkMethod, type Body, type Dialect, type HookPhase } from '../library.js';
import { checkTransactionOptions, type TransactionFunction, type TransactionOptions } from '../options.js';
import { withQuestionMarks } from '../placeholders.js';
import { entitiesOf, undoOnFailure } from './mikro-orm-entities.js';

interface EntityManager {
  transactional(body: Body<this>, options?: never): Promise<unknown>;
  execute(text: string, values: never[]): Promise<unknown>;
  flush(): Promise<void>;
  fork(): object;
  getContext(validate: false): EntityManager;
  isInTransaction(): boolean;
  getDriver(): object;
}

const PHASES: Record<string, HookPhase> = {
  beforeTransactionCommit: 'before-commit',
  afterTransactionCommit: 'after-commit',
  beforeTransactionRollback: 'before-rollback',
};

/** The EntityManagers whose entities the transactions around the caller share. */
const sharing = new AsyncLocalStorage<readonly object[]>();

/**
 * Transactions on a MikroORM EntityManager, such as `orm.em`. `tx` is the transaction's fork of it.
 *
 * @example
 * const transaction = mikroOrmTransaction(orm.em);
 */
export function mikroOrmTransaction<Tx extends EntityManager>(
  em: Tx,
  options: TransactionOptions = {},
): TransactionFunction<Tx> {
  checkMethod(em, 'transactional', 'mikroOrmTransaction', 'an EntityManager, such as orm.em');
  checkTransactionOptions(options, 'mikroOrmTransaction');
  const dialect = dialectOf(em);
  // MikroORM 6 uses Knex, whose statement for both options is no valid MySQL.
  const ignoresReadOnly = dialect === 'mysql';
  const config = ignoresReadOnly ? { isolationLevel: options.isolationLevel } : options;

  /** The EntityManager whose entities a new transaction shares. Inside a transaction, that is a new fork. */
  function parent(): Tx {
    const context = em.getContext(false);
    // MikroORM would open a savepoint. It knows only its innermost transaction, which may be on another database.
    return context.isInTransaction() || sharing.getStore()?.includes(context)
      ? (context.fork() as Tx)
      : (context as Tx);
  }

  /** MikroORM 6 leaves the transaction open when SQLite refuses COMMIT. This waits for the one connection. */
  async function rollBackOnSqlite(error: unknown): Promise<never> {
    if (dialect === 'sqlite' && isConfirmedRollback(error))
      await (em as unknown as Extras)
        .getConnection()
        .execute('rollback', [], 'run')
        .catch(() => undefined);
    throw error;
  }

  return createTransaction<Tx>(
    {
      database: em.getDriver(),
      // Each transaction would flush, and roll back, the other's changes to the entities that they share.
      shared: () => (entitiesOf(parent()).length > 0 ? parent() : undefined),
      begin(body) {
        const context = parent();
        const begin = (): Promise<unknown> =>
          context.transactional(body, { ...config } as never).catch(rollBackOnSqlite);
        if (entitiesOf(context).length === 0) return undoOnFailure(context, begin);
        return undoOnFailure(context, () => sharing.run([...(sharing.getStore() ?? []), context], begin));
      },
      savepoint: (tx, body) => undoOnFailure(tx, () => tx.transactional(body)),
      flush: (tx) => tx.flush(),
      query: (tx, text, values) => tx.execute(...(withQuestionMarks(text, values) as [string, never[]])),
      dialect: () => dialect,
      ignoresReadOnly,
      wrapHooks(tx, wrap) {
        // Each transaction has its own copy of the event manager.
        const events = (tx as unknown as Extras).getEventManager();
        const dispatch = events.dispatchEvent.bind(events);
        events.dispatchEvent = (event, ...args) =>
          PHASES[event] ? wrap(PHASES[event], () => dispatch(event, ...args))() : dispatch(event, ...args);
      },
    },
    options,
  );
}

interface Extras {
  getConnection(): { execute(text: string, values: [], method: 'run'): Promise<unknown> };
  getEventManager(): { dispatchEvent(event: string, ...args: unknown[]): unknown };
  getPlatform(): { quoteIdentifier(name: string): string; getDefaultCharset(): string };
}

/** MikroORM does not name its dialect, and a bundler may rename its platform's class. */
function dialectOf(em: object): Dialect {
  const platform = (em as Extras).getPlatform();
  if (platform.quoteIdentifier('a') === '"a"') return 'postgres';
  return platform.getDefaultCharset() === 'utf8mb4' ? 'mysql' : 'sqlite';
}
