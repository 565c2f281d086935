import { currentPublisher } from '../../scope.js';
import { findOpenCheck, notInTransaction } from '../../transactions/internals.js';
import {
  currentUnit,
  managedTransactions,
  openUnits,
  type UnitInternals,
} from '../../unit-of-work/internals.js';

type State = 'open' | 'committed' | 'rolled back';

/** What is written in it counts once it has committed. The test outbox runs no SQL, so it asks whoever knows the outcome. */
export class MemoryTransaction {
  constructor(readonly state: () => State) {}

  readonly hasFailed = (): boolean => this.state() === 'rolled back';

  /** Follows the unit of work of this handle, or else its function of `typemux/transactions`. */
  static of(handle: unknown): MemoryTransaction {
    const managed = managedTransactions.get(handle as object);
    const unit = managed ? openUnits(currentPublisher()).find(({ tx }) => tx === handle) : currentUnit();
    const isOpen = unit ? unit.state === 'open' : (managed?.isOpen() ?? findOpenCheck(handle)?.());
    if (isOpen === false) throw notInTransaction();
    if (unit) return new MemoryTransaction(() => stateOf(unit));
    if (managed)
      return new MemoryTransaction(() =>
        managed.hasFailed() ? 'rolled back' : managed.hasCommitted() ? 'committed' : 'open',
      );
    if (handle === undefined) return new MemoryTransaction(() => 'committed');
    throw new TypeError(
      'A test outbox cannot see whether this transaction commits. Call add() in a unit of work, or open the ' +
        'transaction with a function from typemux/transactions.',
    );
  }

  static async run<T>(work: (tx: MemoryTransaction) => Promise<T>): Promise<T> {
    let state: State = 'open';
    try {
      const result = await work(new MemoryTransaction(() => state));
      state = 'committed';
      return result;
    } catch (error) {
      state = 'rolled back';
      throw error;
    }
  }
}

function stateOf({ state, outer, transaction }: UnitInternals): State {
  if (state !== 'committed') return state === 'rolled back' ? state : 'open';
  const isSeparate = transaction !== undefined && transaction.outcome !== outer?.transaction?.outcome;
  return outer && !isSeparate ? stateOf(outer) : state;
}
