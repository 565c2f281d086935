import { currentPublisher } from '../scope.js';
import type { UnitInternals } from './host.js';
import { Unit } from './unit.js';

// What the optional parts may use of the unit of work.

export { deliverCommitted } from './after-commit.js';
export { currentTransaction } from './current-transaction.js';
export { reportHookFailure } from './hook-failure.js';
export { hostOf, type Publication, type UnitHost, type UnitInternals } from './host.js';
export { databaseOf, managedTransactions, type DatabaseInfo, type Outcome } from './managed-transaction.js';
export type { Transactor, UnitOfWorkOptions } from './options.js';
export { openUnits } from './placement.js';
export { submitChange } from './schedule/route-change.js';
export { unitOfWork, unitOfWorkIn } from './unit-of-work.js';
export { skipUnits } from './unit.js';

/** The unit in scope, also if it has ended. */
export function currentUnit(): UnitInternals | undefined {
  const publisher = currentPublisher();
  return Unit.is(publisher) ? publisher : undefined;
}
