import { checkMethod, createTransaction, type Body } from '../create-transaction.js';
import { checkTransactionOptions, type TransactionFunction, type TransactionOptions } from '../options.js';
import { withQuestionMarks } from '../placeholders.js';

interface EntityManager {
  transactional(body: Body<this>, options?: never): Promise<unknown>;
  execute(text: string, values: never[]): Promise<unknown>;
  flush(): Promise<void>;
  fork(): object;
  refresh(entity: never): Promise<unknown>;
  isInTransaction(): boolean;
  getDriver(): object;
  getUnitOfWork(): { getIdentityMap(): Iterable<object> };
}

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

  async function savepoint(tx: Tx, body: Body<Tx>): Promise<void> {
    try {
      await tx.transactional(body);
    } catch (error) {
      // The savepoint shared these entities. The next flush would write its changes to them again.
      for (const entity of [...tx.getUnitOfWork().getIdentityMap()]) await tx.refresh(entity as never);
      throw error;
    }
  }
  return createTransaction<Tx>(
    {
      database: em.getDriver(),
      // Inside another transaction, MikroORM would open a savepoint. A fork leaves that transaction.
      begin: (body) =>
        (em.isInTransaction() ? (em.fork() as Tx) : em).transactional(body, { ...options } as never),
      savepoint,
      flush: (tx) => tx.flush(),
      query: (tx, text, values) => tx.execute(...(withQuestionMarks(text, values) as [string, never[]])),
    },
    options,
  );
}
