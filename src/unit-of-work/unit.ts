import { checkEvent, type EventClass } from '../event.js';
import { FORWARDS_TO, MADE_BY, UNIT, VERSION } from '../internal/process-state.js';
import {
  checkPublishAsync,
  runDiscardHooks,
  runPublishHooks,
  type Publisher,
  type PublishOptions,
} from '../publisher.js';
import { isScheduleChange, type ScheduleChange } from '../schedule-change.js';
import { publish, publishAsync, runInScope, type ScopeOpener } from '../scope.js';
import { findSharedMux, warnOfInnerScope } from './bypass.js';
import { HeldChanges } from './schedule/held-changes.js';
import type { Boundary, LeaveTransactions, Publication, State, UnitHost } from './host.js';
import { managedTransactions, type ManagedTransaction } from './managed-transaction.js';
import { warnOfLateEvent } from './warnings.js';

const MAX_HELD_EVENTS = 1_000_000;

export interface Placement {
  /** Gets the events after the commit: the unit that this one joins, or the publisher around all units. */
  readonly enclosing: Publisher | undefined;
  /** For a transaction on another database: the open unit around it, which it does not join. */
  readonly surrounding?: Unit | undefined;
  readonly boundary: Boundary;
  /** That of the unit in scope, whether or not the new unit joins it. */
  readonly leaveTransactions: LeaveTransactions | undefined;
  readonly host: UnitHost | undefined;
}

/** The publisher in scope during one attempt at a unit of work. It holds events until the outcome is known. */
export class Unit implements Publisher {
  enclosing: Publisher | undefined;
  surrounding: Unit | undefined;
  readonly boundary: Boundary;
  readonly host: UnitHost | undefined;
  tx: unknown;
  /** The user's `transaction` function that gave `tx`. */
  openedBy: unknown;
  /** Set if `tx` is the handle of a managed transaction. */
  transaction: ManagedTransaction | undefined;
  /** Resolves when the savepoints that were requested in this unit have ended. */
  savepoints: Promise<unknown> | undefined;
  // A stray timer still finds this unit in scope after it has ended, so it has to know its own state.
  state: State = 'open';
  held: object[] = [];
  /** Set once `held` has a call of `schedule` or `unschedule`. */
  changes: HeldChanges | undefined;
  /** With a host: its record of each held event. */
  publications: Publication[] = [];
  /** The held events that a `beforeCommit` has stored or handled. They need no publisher after the commit. */
  handled: Set<object> | undefined;
  /** Set if `rollbackIf` asked for the rollback. */
  declined: { result: unknown } | undefined;
  /** Set when the transaction was rolled back under work that is still running. */
  aborted: { reason: unknown } | undefined;
  leaveTransactions: LeaveTransactions | undefined;
  readonly #hasBeforeCommit: boolean;
  /** The held events that no `beforeCommit` has had. */
  #pending: object[] = [];

  constructor(placement: Placement, hasBeforeCommit: boolean) {
    this.enclosing = placement.enclosing;
    this.surrounding = placement.surrounding;
    this.boundary = placement.boundary;
    this.host = placement.host;
    this.leaveTransactions = placement.leaveTransactions;
    this.#hasBeforeCommit = hasBeforeCommit;
  }

  /** Also true for the units of another copy of this version. */
  static is(publisher: Publisher | undefined): publisher is Unit {
    return publisher !== undefined && UNIT in publisher;
  }

  get [UNIT](): this {
    return this;
  }

  get [MADE_BY](): object {
    return { kind: 'unit', version: VERSION };
  }

  /** The unit that this one joins. */
  get outer(): Unit | undefined {
    return Unit.is(this.enclosing) ? this.enclosing : undefined;
  }

  publish(event: object): void {
    checkEvent(event, 'publish');
    if (!this.take(event)) runInScope(skipCommitted(this), () => publish(event));
  }

  async publishAsync(event: object, options?: PublishOptions): Promise<void> {
    checkPublishAsync(event, options);
    if (!this.take(event)) await runInScope(skipCommitted(this), () => publishAsync(event, options));
  }

  wants(type: EventClass): boolean {
    return this.#hasBeforeCommit || (this.enclosing !== undefined && (this.enclosing.wants?.(type) ?? true));
  }

  onInnerScope(publisher: Publisher, opener: ScopeOpener): void {
    const shared = this.state === 'open' && findSharedMux(publisher, skipUnits(this));
    if (shared) warnOfInnerScope(shared, opener);
  }

  begin(tx: unknown, openedBy?: unknown): void {
    this.tx = tx;
    this.openedBy = (openedBy as { [FORWARDS_TO]?: unknown } | undefined)?.[FORWARDS_TO] ?? openedBy;
    if (tx !== undefined) this.transaction = managedTransactions.get(tx as object);
  }

  /** Holds or drops an event. Returns false if the event has to be passed on instead. */
  take(event: object, publication?: Publication): boolean {
    if (this.state !== 'open' && !this.#expectsFromHook(event)) warnOfLateEvent(event, this.state, this);
    if (this.state === 'committed') return false;
    if (this.state === 'rolled back') return true;
    this.checkCapacity(1);
    runPublishHooks(event);
    if (this.host) this.publications.push(publication ?? this.host.record(event));
    this.held.push(event);
    if (isScheduleChange(event)) this.#addChange(event);
    else if (this.#hasBeforeCommit || this.outer) this.#pending.push(event);
    return true;
  }

  takePending(): object[] {
    return this.#pending.splice(0);
  }

  markHandled(event: object): void {
    (this.handled ??= new Set()).add(event);
  }

  checkCapacity(more: number): void {
    if (this.held.length + more <= MAX_HELD_EVENTS) return;
    throw new RangeError(
      `A unit of work holds at most ${MAX_HELD_EVENTS} events. Split the work into several units.`,
    );
  }

  /** From now on, events are too late for `beforeCommit`. */
  beginCommit(): void {
    if (this.state === 'open') this.state = 'committing';
  }

  /** Ends the unit. Returns the events that no outer unit has taken, which `enclosing` must get now. */
  commit(): object[] {
    const { outer, held, publications, changes } = this;
    const pending = this.#pending;
    this.#end('committed');
    if (!outer) return held;
    if (outer.state === 'open') {
      outer.adopt(held, pending, publications, this.handled, changes?.all);
      return [];
    }
    // A savepoint's rows were rolled back with the outer unit, so dropping its events needs no warning.
    const unclaimed =
      this.boundary === 'managed' ? [] : held.filter((event, i) => !outer.take(event, publications[i]));
    // Later units that were started from this one must not share the fate of an outer unit that has ended.
    if (this.mayCommitApartFrom(outer) && outer.state === 'rolled back') this.enclosing = skipEnded(outer);
    return unclaimed;
  }

  rollBack(): void {
    if (this.state === 'rolled back' || this.state === 'committed') return;
    const { held } = this;
    this.#end('rolled back');
    held.forEach(runDiscardHooks);
  }

  /** The same handle means the same connection. Any other hand-written transaction may be a separate one. */
  mayCommitApartFrom(outer: Unit): boolean {
    return this.boundary === 'hand-written' && (this.tx === undefined || this.tx !== outer.tx);
  }

  abort(reason: unknown): void {
    this.aborted = { reason };
  }

  // A nested unit calls the next methods on its outer unit. They cannot be #private, because the two units may come
  // from different builds.

  adopt(
    events: readonly object[],
    pending: readonly object[],
    publications: readonly Publication[],
    handled: Iterable<object> = [],
    changes: readonly ScheduleChange[] = [],
  ): void {
    for (const publication of publications) this.publications.push(publication);
    for (const event of events) this.held.push(event);
    for (const event of pending) this.#pending.push(event);
    for (const event of handled) this.markHandled(event);
    for (const change of changes) this.#addChange(change);
  }

  needsBeforeCommit(): boolean {
    return this.#hasBeforeCommit || (this.outer?.needsBeforeCommit() ?? false);
  }

  /** An ORM's commit hooks publish after the work. Such events are late only if they miss a `beforeCommit`. */
  #expectsFromHook(event: object): boolean {
    if (this.state !== 'committing' || this.boundary !== 'managed') return false;
    return !this.needsBeforeCommit() && !this.host?.needsUnit(event);
  }

  #addChange(change: ScheduleChange): void {
    (this.changes ??= new HeldChanges()).add(change);
  }

  #end(state: State): void {
    this.state = state;
    this.held = [];
    this.changes = undefined;
    if (this.host) this.publications = [];
    this.#pending = [];
    // Jobs that each start the next one would otherwise form an endless chain of ended units.
    this.enclosing = skipCommitted(this.enclosing);
    this.surrounding = undefined;
  }
}

function skipWhile(publisher: Publisher | undefined, skip: (unit: Unit) => boolean): Publisher | undefined {
  let found = publisher;
  while (Unit.is(found) && skip(found)) found = found.enclosing;
  return found;
}

/** The publisher around all units. */
export function skipUnits(publisher: Publisher | undefined): Publisher | undefined {
  return skipWhile(publisher, () => true);
}

export function skipCommitted(publisher: Publisher | undefined): Publisher | undefined {
  return skipWhile(publisher, ({ state }) => state === 'committed');
}

export function skipEnded(publisher: Publisher | undefined): Publisher | undefined {
  return skipWhile(publisher, ({ state }) => state === 'committed' || state === 'rolled back');
}
