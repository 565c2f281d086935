import { checkFunction } from '../internal/arguments.js';
import { currentPublisher } from '../scope.js';
import { databaseOf } from './managed-transaction.js';
import type { Transactor } from './options.js';
import { checkNotAborted, innermostOpenUnit, openUnits } from './placement.js';

/**
 * The `tx` of the innermost open unit of work, or `undefined`. With it, repositories and handlers need no wiring.
 * Given a `transaction` function, it looks only at the units on that function's database, and infers the type.
 *
 * @example
 * await (currentTransaction(pgliteTransaction(db)) ?? db).query('insert into orders values (42)');
 */
export function currentTransaction<Tx>(transaction?: Transactor<never, Tx>): Tx | undefined {
  const publisher = currentPublisher();
  checkNotAborted(publisher);
  if (transaction === undefined) return innermostOpenUnit(publisher)?.tx as Tx | undefined;

  checkFunction(transaction, 'currentTransaction', 'its argument');
  const units = openUnits(publisher);
  // A hand-written function is known only by the unit that was given it. It may wrap a managed one, to retry.
  const own = units.find(({ openedBy }) => openedBy === transaction);
  const database = (databaseOf(transaction) ?? own?.transaction)?.database;
  return (database ? units.find((unit) => unit.transaction?.database === database) : own)?.tx as
    Tx | undefined;
}
