import { rejectOtherVersion } from '../internal/process-state.js';
import { findInternals } from '../mux/index.js';
import type { Publisher } from '../publisher.js';
import { hostOf } from './host.js';
import { databaseOf, type DatabaseInfo } from './managed-transaction.js';
import { skipCommitted, skipEnded, skipUnits, Unit, type Placement } from './unit.js';

/** Decides whether a new unit joins a unit in scope, and what undoes its rows. */
export function placeUnit(
  current: Publisher | undefined,
  transaction: unknown,
  independent: boolean,
): Placement {
  const database = databaseOf(transaction);
  const boundary = database ? 'managed' : transaction ? 'hand-written' : 'none';
  const leaveTransactions = Unit.is(current) ? current.leaveTransactions : undefined;
  const host = hostOf(current);
  if (independent || !Unit.is(current)) {
    const enclosing = skipUnits(current);
    if (!findInternals(enclosing)) rejectOtherVersion(enclosing, 'unit', 'unitOfWork');
    return { enclosing, boundary, leaveTransactions, host };
  }
  checkNotAborted(current);
  if (database) {
    const outer = findUnitOn(database, current);
    if (outer) return { enclosing: outer, boundary, leaveTransactions, host };
    return {
      enclosing: skipUnits(current),
      surrounding: innermostOpenUnit(current),
      boundary,
      leaveTransactions,
      host,
    };
  }
  if (transaction) return { enclosing: skipEnded(current), boundary, leaveTransactions, host };
  // Work with no transaction of its own was part of a unit that rolled back, and shares its fate.
  const enclosing = skipCommitted(current);
  return {
    enclosing,
    boundary: Unit.is(enclosing) && enclosing.transaction ? 'managed' : 'none',
    leaveTransactions,
    host,
  };
}

/** Keeps work that has outlived its timeout from writing through a new transaction, or through the pool. */
export function checkNotAborted(publisher: Publisher | undefined): void {
  for (let unit = Unit.is(publisher) ? publisher : undefined; unit; unit = unit.outer) {
    if (unit.aborted) throw unit.aborted.reason;
  }
}

export function innermostOpenUnit(publisher: Publisher | undefined): Unit | undefined {
  let unit = Unit.is(publisher) ? publisher : undefined;
  while (unit && unit.state !== 'open') unit = unit.outer ?? unit.surrounding;
  return unit;
}

/** From the innermost outwards, as far as the nearest independent unit. */
export function openUnits(publisher: Publisher | undefined): Unit[] {
  const units: Unit[] = [];
  for (
    let unit = innermostOpenUnit(publisher);
    unit;
    unit = innermostOpenUnit(unit.outer ?? unit.surrounding)
  )
    units.push(unit);
  return units;
}

/** The innermost open unit with a transaction on this database. */
function findUnitOn({ database, isolationLevel }: DatabaseInfo, current: Unit): Unit | undefined {
  for (const unit of openUnits(current)) {
    const { transaction } = unit;
    if (transaction && (transaction.database === database || unit.tx === database)) {
      if (isolationLevel === undefined || isolationLevel === transaction.isolationLevel) return unit;
      throw new TypeError(
        `unitOfWork() cannot give a nested unit the isolation level '${isolationLevel}', because a savepoint has ` +
          'the level of its transaction. Set the same level on the outer unit, or pass independent: true.',
      );
    }
    // This may be a savepoint of a unit further out, and its rollback would undo our rows unnoticed.
    if (!transaction && unit.boundary === 'hand-written') return undefined;
  }
  return undefined;
}
