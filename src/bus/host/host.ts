import { attachContext, NO_VALUES, type EventContext } from '../../cloudevents/internals.js';
import { MuxClosedError } from '../../errors.js';
import type { EventClass } from '../../event.js';
import { classNameOf } from '../../internal/describe.js';
import { internalsOf, type MuxInternals, type TypeMux } from '../../mux/index.js';
import type { DeliveryHost, PublishingHost } from '../../outbox/internals.js';
import type { Publisher, PublishOptions } from '../../publisher.js';
import { isScheduleChange, unregisteredClass, type ScheduleChange } from '../../schedule-change.js';
import { currentPublisher, runInScope } from '../../scope.js';
import {
  currentUnit,
  hostOf,
  skipUnits,
  type UnitHost,
  type UnitInternals,
} from '../../unit-of-work/internals.js';
import { deliverInContext } from './committed.js';
import { addFollowUp, outsideDelivery, withFollowUps } from './follow-ups.js';
import { OpenUnits } from './open-units.js';
import { noTransaction, OwnUnits, type AnyTransaction } from './own-units.js';
import type { BusPublication } from './publication.js';
import type { Store } from './store.js';

interface Settings {
  readonly beforeCommit: TypeMux;
  readonly afterCommit: TypeMux;
  /** The scope of the handlers. It leads to `afterCommit`. */
  readonly scope: Publisher;
  readonly context: EventContext | undefined;
  /** Gives the transaction for `beforeCommit` handlers, where the caller has opened none. */
  readonly transaction: () => AnyTransaction | undefined;
}

/** The placeholder event in the `error` notice of a failure that concerns no event. */
class BusFailed {}

/**
 * Takes each event of a bus through its three steps: `beforeCommit`, the outbox and `afterCommit`. The first two run in
 * the transaction that holds the event. Where that cannot be, they run in a unit of the host's own.
 */
export class Host implements UnitHost, DeliveryHost, PublishingHost {
  readonly mux: MuxInternals;
  readonly context: EventContext | undefined;
  readonly transaction: Settings['transaction'];
  readonly openUnits: OpenUnits;
  readonly ownUnits = new OwnUnits(this);
  outbox: Store | undefined;
  readonly #beforeCommit: TypeMux;
  readonly #afterCommit: TypeMux;
  readonly #handlers: MuxInternals;
  readonly #scope: Publisher;

  constructor({ beforeCommit, afterCommit, scope, context, transaction }: Settings) {
    this.mux = internalsOf(afterCommit, 'createEventBus');
    this.mux.gate = this;
    this.context = context;
    this.transaction = transaction;
    this.openUnits = new OpenUnits(this.mux);
    this.#beforeCommit = beforeCommit;
    this.#afterCommit = afterCommit;
    this.#handlers = internalsOf(beforeCommit, 'createEventBus');
    this.#scope = scope;
  }

  record(event: object): BusPublication {
    const context = this.context?.read() ?? NO_VALUES;
    if (this.context) attachContext(event, context);
    if (isScheduleChange(event) && currentUnit()?.state === 'open') this.ownUnits.warnIfOvertaking(event);
    return { event, context, isSeen: false, isStored: false, refusedBy: undefined, deliver: undefined };
  }

  needsUnit(event: object): boolean {
    return this.#hasHandler(event) || (this.outbox?.takes(event) ?? false);
  }

  needsHandlers({ event, isSeen }: BusPublication): boolean {
    return !isSeen && this.#hasHandler(event);
  }

  wants(type: EventClass): boolean {
    return this.#beforeCommit.wants(type) || (this.outbox?.wants(type) ?? false);
  }

  canStore(change: ScheduleChange): boolean {
    if (this.outbox && !this.outbox.takes(change)) throw unregisteredClass(change);
    return this.outbox !== undefined;
  }

  /** The current scope without its units, if it leads here. That keeps a Recorder or a request's child mux. */
  currentScope(): Publisher {
    const current = skipUnits(currentPublisher());
    return current && hostOf(current) === this ? current : this.#scope;
  }

  // In a unit of work

  /** Only a unit with a transaction or a savepoint can undo what the handlers write. */
  pendingIn(unit: UnitInternals): readonly BusPublication[] {
    if (unit.boundary === 'none') return [];
    if (unit.held.length > 0 && this.mux.fullyClosed && !hasCommittedAlone(unit)) throw closedBeforeCommit();
    return publicationsOf(unit).filter(({ isSeen }) => !isSeen);
  }

  runs(step: object): boolean {
    return step === this.#beforeCommit;
  }

  async beforeCommit(publications: readonly BusPublication[]): Promise<void> {
    for (const publication of publications) {
      const { event, context } = publication;
      const deliver = (): Promise<void> => this.#beforeCommit.publishAsync(event);
      publication.isSeen = true;
      if (this.#hasHandler(event)) await (this.context ? this.context.run(context, deliver) : deliver());
    }
  }

  /** A savepoint leaves this to the outer unit. A hand-written transaction may commit apart from that. */
  store(unit: UnitInternals): Promise<void> | undefined {
    const { outbox } = this;
    if (!outbox || unit.boundary === 'none' || (unit.outer && unit.boundary === 'managed')) return undefined;
    const due = publicationsOf(unit).filter((each) => each.refusedBy !== unit && outbox.isDue(each));
    if (due.length === 0) return undefined;
    return unit.openedBy === noTransaction ? outbox.alone(due) : outbox.inUnit(due, unit);
  }

  afterCommit(unit: UnitInternals, publications: readonly BusPublication[], waits: boolean): Promise<void> {
    if (waits && !this.outbox && this.#handlers.isUnused)
      return deliverInContext(publications, unit.enclosing, this.mux, this.context);
    const unfinished = publications.find((each) => this.#isUnfinished(each));
    if (!unfinished) return this.#deliver(publications, unit.enclosing, waits);
    const committing = this.ownUnits.commit(publications, unit.enclosing, waits);
    // With no transaction of the caller's, this commit is the unit's commit.
    if (unit.boundary === 'none') return committing;
    addFollowUp(unfinished.event, committing);
    const delivering = committing.catch((error: unknown) => {
      for (const each of publications)
        if (this.#isUnfinished(each)) this.mux.reportFailure(error, each.event, 'unitOfWork');
      return this.#deliver(publications, unit.enclosing, waits);
    });
    return this.outbox?.mayWaitForCaller() ? Promise.resolve() : delivering;
  }

  // Straight to the mux

  /** `mux.publish` calls the handlers at once, unless a `beforeCommit` handler may refuse the event. */
  take(event: object, mux: MuxInternals): boolean {
    if (!this.needsUnit(event)) return false;
    const waits = this.#hasHandler(event);
    const deliver = async (): Promise<void> => (waits ? mux.deliver(event, 'isolated') : undefined);
    void this.ownUnits.publish(this.record(event), deliver, mux);
    return waits;
  }

  takeAsync(
    event: object,
    mux: MuxInternals,
    options: PublishOptions | undefined,
  ): Promise<void> | undefined {
    if (!this.needsUnit(event)) return undefined;
    const { mode, signal } = options ?? {};
    const publishing = this.ownUnits.publishAsync(
      this.record(event),
      () => mux.deliver(event, mode, signal),
      mux,
    );
    if (mode !== 'isolated') return publishing;
    return publishing.catch(async (error: unknown) => {
      if (signal?.aborted) throw error;
      mux.reportFailure(error, event, 'outbox');
      if (!this.#hasHandler(event)) await mux.deliver(event, mode);
    });
  }

  storeAlone(change: ScheduleChange, mux: MuxInternals, onCommit: () => void): void {
    if (this.mux.closed) throw closedBeforeChange(change);
    mux.checkOpen(change.scheduled ? 'schedule' : 'unschedule');
    void this.ownUnits.publish(this.record(change), () => Promise.resolve().then(onCommit), mux);
  }

  // In a group

  runDelivery(deliver: () => Promise<void>): Promise<void> {
    return withFollowUps(() => runInScope(this.#scope, deliver));
  }

  isStoring(): boolean {
    return this.ownUnits.isCommitting;
  }

  drain(): Promise<void> {
    return this.#afterCommit.drain();
  }

  /** With no context, since the timers behind such a failure have that of whoever started the bus. */
  reportFailure(origin: string, error: unknown): void {
    const report = (): void => this.mux.reportFailure(error, new BusFailed(), origin);
    if (!this.context) return report();
    try {
      this.context.run(NO_VALUES, report);
    } catch {
      report();
    }
  }

  #deliver(
    publications: readonly BusPublication[],
    to: Publisher | undefined,
    waits: boolean,
  ): Promise<void> {
    const delivering = outsideDelivery(() => deliverInContext(publications, to, this.mux, this.context));
    return waits ? delivering : Promise.resolve();
  }

  #hasHandler(event: object): boolean {
    if (this.#handlers.isUnused || isScheduleChange(event)) return false;
    return this.#handlers.hasHandler({ prototype: Object.getPrototypeOf(event) as object });
  }

  #isUnfinished(publication: BusPublication): boolean {
    return this.needsHandlers(publication) || (this.outbox?.isDue(publication) ?? false);
  }
}

function publicationsOf(unit: UnitInternals): readonly BusPublication[] {
  return unit.publications as BusPublication[];
}

/** With no transaction, the outbox has its own. Once that has stored the events, nothing can roll them back. */
function hasCommittedAlone(unit: UnitInternals): boolean {
  return unit.openedBy === noTransaction && unit.publications.some(({ isStored }) => isStored);
}

function closedBeforeCommit(): MuxClosedError {
  return new MuxClosedError(
    'This unit of work rolls back, because the service has shut down and could not deliver its events. ' +
      'Stop taking requests before close().',
  );
}

function closedBeforeChange(change: ScheduleChange): MuxClosedError {
  return new MuxClosedError(
    `${classNameOf(change)} was called after the service had shut down. Stop taking requests before close().`,
  );
}
