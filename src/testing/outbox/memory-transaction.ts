import { invalidArgument } from '../../internal/arguments.js';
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
    const current = currentUnit();
    // An adapter of pg-boss wraps the unit's handle.
    const isCurrent = current?.tx === handle || (!managed && 'executeSql' in Object(handle));
    const unit = isCurrent ? current : openUnits(currentPublisher()).find(({ tx }) => tx === handle);
    const isOpen = unit ? unit.state === 'open' : (managed?.isOpen() ?? findOpenCheck(handle)?.());
    if (isOpen === false) throw notInTransaction();
    if (unit) return new MemoryTransaction(() => stateOf(unit));
    if (managed)
      return new MemoryTransaction(() =>
        managed.hasFailed() ? 'rolled back' : managed.hasCommitted() ? 'committed' : 'open',
      );
    if (handle === undefined && !current) return new MemoryTransaction(() => 'committed');
    throw invalidArgument(
      'add',
      'the tx of an open unit of work, or of a function from typemux/transactions',
      handle,
      'A test outbox cannot see whether any other transaction commits.',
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
  // That is final, even if the unit or one around it fails afterwards.
  if (transaction?.hasCommitted()) return 'committed';
  if (state !== 'committed') return state === 'rolled back' ? state : 'open';
  return outer ? stateOf(outer) : state;
}
