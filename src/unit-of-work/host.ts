import { UNIT } from '../internal/process-state.js';
import { findFinalMux, type Gate, type MuxInternals } from '../mux/index.js';
import type { Publisher } from '../publisher.js';
import type { ScheduleChange } from '../schedule-change.js';
import type { HeldChanges } from './schedule/held-changes.js';
import type { ManagedTransaction } from './managed-transaction.js';

// The contract between units of work and the optional parts. The host of a unit is the bus that it delivers to.

export type State = 'open' | 'committing' | 'committed' | 'rolled back';

/** What undoes a unit's rows when it fails. `managed` includes the savepoints of a managed transaction. */
export type Boundary = 'managed' | 'hand-written' | 'none';

/** Delivers committed events outside the transactions that another library keeps in its own async context. */
export type LeaveTransactions = (deliver: () => Promise<void>) => Promise<void>;

export interface UnitInternals extends Publisher {
  readonly tx: unknown;
  /** The user's `transaction` function that gave `tx`. */
  readonly openedBy: unknown;
  readonly transaction: ManagedTransaction | undefined;
  readonly boundary: Boundary;
  /** Units that start in this one's scope inherit it. */
  leaveTransactions: LeaveTransactions | undefined;
  readonly state: State;
  /** Gets the events after the commit. */
  readonly enclosing: Publisher | undefined;
  /** The unit that this one joins. */
  readonly outer: UnitInternals | undefined;
  readonly host: UnitHost | undefined;
  /** The events that wait for the commit, in the order of their publishing. A `ScheduleChange` counts as one. */
  readonly held: readonly object[];
  readonly changes: Pick<HeldChanges, 'offered'> | undefined;
  /** With a host: its record of each held event. */
  readonly publications: readonly Publication[];
  /** Holds or drops an event, of which the host may have a record. Returns false if it has to be passed on instead. */
  take(event: object, publication?: Publication): boolean;
  /** Notes that an event was stored, so that it needs no publisher after the commit. */
  markHandled(event: object): void;
  /** Makes `currentTransaction` and nested units throw, for work that runs on after its rollback. */
  abort(reason: unknown): void;
}

/** A host's record of one `publish`. */
export interface Publication {
  readonly event: object;
  readonly isStored: boolean;
}

/** Takes part in every unit that delivers to its mux, however the unit was opened. It is that mux's gate. */
export interface UnitHost extends Gate {
  /** Counts a unit from its start until its caller has the result. */
  readonly openUnits: { add(): number; remove(ticket: number): void };
  /** Called at `publish`. */
  record(event: object): Publication;
  /** Whether the host has work for this event before the commit. */
  needsUnit(event: object): boolean;
  /** False if the host has no outbox. It throws for a class that is not registered there. */
  canStore(change: ScheduleChange): boolean;
  /** Stores a change that was made outside every unit, in the scope of `mux`. */
  storeAlone(change: ScheduleChange, mux: MuxInternals, onCommit: () => void): void;
  /** What `beforeCommit` has to get in this unit. */
  pendingIn(unit: UnitInternals): readonly Publication[];
  /** Whether a unit's own `beforeCommit` step is one that the host runs anyway. */
  runs(step: object): boolean;
  beforeCommit(publications: readonly Publication[]): Promise<void>;
  /** Called when nothing is pending, and again until it returns `undefined`. */
  store(unit: UnitInternals): Promise<void> | undefined;
  /** Delivers a committed unit's events. It rejects only for a unit with no transaction. */
  afterCommit(
    unit: UnitInternals,
    publications: readonly Publication[],
    waitForHandlers: boolean,
  ): Promise<void>;
}

/** The host that a publisher leads to. */
export function hostOf(publisher: Publisher | undefined): UnitHost | undefined {
  if (publisher !== undefined && UNIT in publisher) return (publisher as unknown as UnitInternals).host;
  return findFinalMux(publisher)?.gate as UnitHost | undefined;
}
