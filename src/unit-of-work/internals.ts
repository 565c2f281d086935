import type { Publisher } from '../publisher.js';
import { currentPublisher } from '../scope.js';
import type { ManagedTransaction } from './managed-transaction.js';
import { Unit, type LeaveTransactions } from './unit.js';

// What the optional parts may use of the unit of work.

export { currentTransaction } from './current-transaction.js';
export { reportHookFailure } from './hook-failure.js';
export { databaseOf, managedTransactions, type DatabaseInfo, type Outcome } from './managed-transaction.js';
export { openUnits } from './placement.js';
export { unitOfWork } from './unit-of-work.js';
export { skipUnits } from './unit.js';

export interface UnitInternals extends Publisher {
  readonly tx: unknown;
  readonly transaction: ManagedTransaction | undefined;
  /** Units that start in this one's scope inherit it. */
  leaveTransactions: LeaveTransactions | undefined;
  readonly state: Unit['state'];
  /** The unit that this one joins. */
  readonly outer: UnitInternals | undefined;
  /** The events that wait for the commit, in the order of their publishing. */
  readonly held: readonly object[];
  /** Notes that an event was stored, so that it needs no publisher after the commit. */
  markHandled(event: object): void;
  /** Makes `currentTransaction` and nested units throw, for work that runs on after its rollback. */
  abort(reason: unknown): void;
}

/** The unit in scope, also if it has ended. */
export function currentUnit(): UnitInternals | undefined {
  const publisher = currentPublisher();
  return Unit.is(publisher) ? publisher : undefined;
}
