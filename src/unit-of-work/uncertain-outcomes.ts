import { classNameOf } from '../internal/describe.js';
import { uncertaintyState } from '../internal/process-state.js';
import type { Outcome } from './managed-transaction.js';
import type { Unit } from './unit.js';
import { warnOfUncertainOutcome } from './warnings.js';

// Follows the events whose rows may not share their fate, and warns once the outermost unit has ended.

/** Names of event classes. */
interface Uncertainty {
  /** Events that failed nested units dropped, though their rows are still in this unit's transaction. */
  readonly dropped: Set<string>;
  /** Held events whose rows may be in a transaction that has already committed. */
  readonly committed: Set<string>;
}

const uncertainties = uncertaintyState<Uncertainty>();

/** Call this just before `unit.commit()`. */
export function noteCommit(unit: Unit): void {
  const { outer, held } = unit;
  const own = uncertainties.get(unit);
  if (outer && unit.mayCommitApartFrom(outer)) addCommitted(outer, held.map(classNameOf));
  else if (own) addCommitted(outer, own.committed);
  if (own) addDropped(outer, own.dropped);
}

/** Call this just before `unit.rollBack()`, and again once its transaction has ended. */
export function noteRollback(unit: Unit): void {
  const { outer, held, state } = unit;
  // A wrapper around the transaction has failed by itself, at a deadline for example.
  if (state === 'committing' && unit.transaction?.hasFailed() === false)
    unit.transaction.outcome.doubt = 'commitInDoubt';
  if (unit.transaction) noteDropped(unit, unit.transaction.outcome);
  if (state === 'rolled back' || state === 'committed') return;
  const { dropped = [], committed = [] } = uncertainties.get(unit) ?? {};
  warnOfUncertainOutcome(committed, 'separateTransaction');
  if (unit.boundary === 'none' && isInTransaction(outer))
    addDropped(outer, [...held.map(classNameOf), ...dropped]);
}

/** An open unit on the same transaction will fail too, and warns of all the events at once. */
function noteDropped({ held, outer }: Unit, outcome: Outcome): void {
  for (const event of held) outcome.dropped.add(classNameOf(event));
  if (!outcome.doubt || (outer?.state === 'open' && outer.transaction?.outcome === outcome)) return;
  warnOfUncertainOutcome(outcome.dropped, outcome.doubt);
  outcome.dropped.clear();
}

function isInTransaction(unit: Unit | undefined): boolean {
  return unit !== undefined && (unit.boundary !== 'none' || isInTransaction(unit.outer));
}

function addCommitted(unit: Unit | undefined, names: Iterable<string>): void {
  if (unit?.state === 'rolled back') warnOfUncertainOutcome(names, 'separateTransaction');
  else if (unit?.state === 'committed') addCommitted(unit.outer, names);
  else if (unit) for (const name of names) uncertaintyOf(unit).committed.add(name);
}

function addDropped(unit: Unit | undefined, names: Iterable<string>): void {
  if (!unit || unit.state === 'committed') warnOfUncertainOutcome(names, 'noSavepoint');
  else for (const name of names) uncertaintyOf(unit).dropped.add(name);
}

function uncertaintyOf(unit: Unit): Uncertainty {
  const uncertainty = uncertainties.get(unit) ?? { dropped: new Set(), committed: new Set() };
  uncertainties.set(unit, uncertainty);
  return uncertainty;
}
