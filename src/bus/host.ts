import { attachContext, NO_VALUES, type ContextValues, type EventContext } from '../cloudevents/internals.js';
import { MuxClosedError } from '../errors.js';
import type { EventClass } from '../event.js';
import { internalsOf, type MuxInternals, type TypeMux } from '../mux/index.js';
import type { ConsumeOptions } from '../outbox/index.js';
import type { DeliveryHost } from '../outbox/internals.js';
import type { Publisher, PublishOptions } from '../publisher.js';
import { currentPublisher, runInScope } from '../scope.js';
import {
  currentUnit,
  deliverCommitted,
  hostOf,
  skipUnits,
  unitOfWork,
  type UnitHost,
  type UnitInternals,
} from '../unit-of-work/internals.js';
import { CommitOrder } from './commit-order.js';
import { FollowUps } from './follow-ups.js';
import { OpenUnits } from './open-units.js';
import type { BusPublication } from './publication.js';
import type { Store } from './store.js';

export type AnyTransaction = NonNullable<ConsumeOptions['inbox']>['transaction'];

export interface HostSettings {
  readonly beforeCommit: TypeMux;
  readonly afterCommit: TypeMux;
  /** The scope of the handlers. It leads to `afterCommit`. */
  readonly scope: Publisher;
  readonly context: EventContext | undefined;
}

/** The `transaction` of a unit that needs none for its handlers. The outbox then stores its events by itself. */
const noTransaction: AnyTransaction = (body) => body(undefined);

const NONE: readonly never[] = [];

/**
 * Takes each event of a bus through its three steps: `beforeCommit`, the outbox and `afterCommit`. The first two
 * run in the unit that holds the event. What no transaction has done for it, a unit of the host's own does.
 */
export class Host implements UnitHost, DeliveryHost {
  readonly openUnits: OpenUnits;
  readonly context: EventContext | undefined;
  /** For the host's own units. */
  transaction: AnyTransaction | undefined;
  outbox: Store | undefined;
  readonly #beforeCommit: TypeMux;
  readonly #handlers: MuxInternals;
  readonly #mux: MuxInternals;
  readonly #scope: Publisher;
  readonly #order = new CommitOrder();
  readonly #followUps = new FollowUps();

  constructor({ beforeCommit, afterCommit, scope, context }: HostSettings) {
    this.#beforeCommit = beforeCommit;
    this.#handlers = internalsOf(beforeCommit, 'createEventBus');
    this.#mux = internalsOf(afterCommit, 'createEventBus');
    this.#scope = scope;
    this.context = context;
    this.openUnits = new OpenUnits(this.#mux);
    this.#mux.gate = this;
  }

  record(event: object): BusPublication {
    const context = this.context?.read() ?? NO_VALUES;
    if (this.context) attachContext(event, context);
    return { event, context, isSeen: false, isStored: false, refusedBy: undefined, deliver: undefined };
  }

  needsUnit(event: object): boolean {
    return this.#hasHandler(event) || (this.outbox?.takes(event) ?? false);
  }

  wants(type: EventClass): boolean {
    return this.#beforeCommit.wants(type) || (this.outbox?.wants(type) ?? false);
  }

  // In a unit of work

  /** Only a unit with a transaction or a savepoint can undo what the handlers write. */
  pendingIn(unit: UnitInternals): readonly BusPublication[] {
    if (unit.boundary === 'none') return NONE;
    if (unit.held.length > 0 && this.#mux.fullyClosed) throw closedBeforeCommit();
    return publicationsOf(unit).filter(({ isSeen }) => !isSeen);
  }

  async beforeCommit(publications: readonly BusPublication[]): Promise<void> {
    for (const publication of publications) {
      const { event, context } = publication;
      publication.isSeen = true;
      if (this.#hasHandler(event))
        await this.#withContext(context, () => this.#beforeCommit.publishAsync(event));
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

  afterCommit(
    unit: UnitInternals,
    publications: readonly BusPublication[],
    waitForHandlers: boolean,
  ): Promise<void> {
    const unfinished = publications.find((each) => this.#isUnfinished(each));
    if (!unfinished) return this.#deliver(publications, unit.enclosing, waitForHandlers);
    const committing = this.#commit(publications, unit.enclosing, waitForHandlers);
    // With no transaction of the caller's, this commit is the unit's commit.
    if (unit.boundary === 'none') return committing;
    this.#followUps.add(unfinished.event, committing);
    return committing.catch((error: unknown) => {
      for (const each of publications)
        if (this.#isUnfinished(each)) this.#mux.reportFailure(error, each.event, 'unitOfWork');
      return this.#deliver(publications, unit.enclosing, waitForHandlers);
    });
  }

  // Outside a unit of work

  /** `mux.publish` calls the handlers at once, unless a `beforeCommit` handler may refuse the event. */
  take(event: object, mux: MuxInternals): boolean {
    if (!this.needsUnit(event)) return false;
    const waits = this.#hasHandler(event);
    this.publishAlone(
      this.record(event),
      async () => (waits ? mux.deliver(event, 'isolated') : undefined),
      mux,
    );
    return waits;
  }

  takeAsync(
    event: object,
    mux: MuxInternals,
    { mode, signal }: PublishOptions = {},
  ): Promise<void> | undefined {
    if (!this.needsUnit(event)) return undefined;
    const deliver = (): Promise<void> => mux.deliver(event, mode, signal);
    const publishing = this.publishAloneAsync(this.record(event), deliver, mux);
    if (mode !== 'isolated') return publishing;
    return publishing.catch(async (error: unknown) => {
      if (signal?.aborted) throw error;
      mux.reportFailure(error, event, 'outbox');
      if (!this.#hasHandler(event)) await mux.deliver(event, mode);
    });
  }

  /** Gives an event a unit of its own, and calls `deliver` after the commit. A failure is reported. */
  publishAlone(publication: BusPublication, deliver: () => Promise<void>, mux = this.#mux): void {
    const { event } = publication;
    const report = (error: unknown): void => mux.reportFailure(error, event, 'publish');
    this.#followUps.add(event, this.#commitAlone(publication, deliver, mux, report).committed);
  }

  /** The same, but a failure rejects. */
  async publishAloneAsync(
    publication: BusPublication,
    deliver: () => Promise<void>,
    mux = this.#mux,
  ): Promise<void> {
    let failure: { error: unknown } | undefined;
    const { committed, ended } = this.#commitAlone(
      publication,
      deliver,
      mux,
      (error) => (failure = { error }),
    );
    this.#followUps.add(
      publication.event,
      committed.catch(() => undefined),
    );
    await ended;
    if (failure) throw failure.error;
  }

  runDelivery(deliver: () => Promise<void>): Promise<void> {
    return this.#followUps.during(() => runInScope(this.#scope, deliver));
  }

  /** The current scope without its units, if it leads here. That keeps a Recorder or a request's child mux. */
  currentScope(): Publisher {
    const current = skipUnits(currentPublisher());
    return current && hostOf(current) === this ? current : this.#scope;
  }

  /** `ended` never rejects. */
  #commitAlone(
    publication: BusPublication,
    deliver: () => Promise<void>,
    mux: MuxInternals,
    onFailure: (error: unknown) => unknown,
  ): { committed: Promise<void>; ended: Promise<void> } {
    const { turn, leave } = this.#order.enter(this.outbox?.keyOf(publication.event));
    const scope = this.currentScope();
    let ended!: Promise<void>;
    mux.beginWork();
    const committed = new Promise<void>((resolve, reject) => {
      publication.deliver = async (): Promise<void> => {
        resolve();
        try {
          await runInScope(scope, deliver);
        } catch (error) {
          onFailure(error);
        }
      };
      ended = turn
        .then(() => this.#commit([publication], scope, true))
        .catch((error: unknown) => {
          reject(error);
          onFailure(error);
        })
        .finally(() => mux.endWork());
    });
    committed.then(leave, leave);
    return { committed, ended };
  }

  /** Runs a unit that holds these events, and nothing else. */
  async #commit(
    publications: readonly BusPublication[],
    scope: Publisher | undefined,
    waitForHandlers: boolean,
  ): Promise<void> {
    this.#mux.beginWork();
    try {
      if (this.outbox?.isStarted instanceof Promise) await this.outbox.isStarted;
      const hasHandlers = publications.some(({ event, isSeen }) => !isSeen && this.#hasHandler(event));
      const transaction = (hasHandlers && this.transaction) || noTransaction;
      // Copies, because the transaction may retry.
      const hold = (): void => publications.forEach((each) => currentUnit()?.take(each.event, { ...each }));
      await runInScope(scope, () => unitOfWork<unknown, unknown>(hold, { transaction, waitForHandlers }));
    } finally {
      this.#mux.endWork();
    }
  }

  /** Events that follow each other with the same context go out in one call. */
  #deliver(
    publications: readonly BusPublication[],
    to: Publisher | undefined,
    waits: boolean,
  ): Promise<void> {
    const delivering = this.#followUps.outside(() =>
      endOfRun(publications, 0) === publications.length
        ? this.#deliverRun(publications, to)
        : this.#deliverRuns(publications, to),
    );
    return waits ? delivering : Promise.resolve();
  }

  async #deliverRuns(publications: readonly BusPublication[], to: Publisher | undefined): Promise<void> {
    this.#mux.beginWork();
    for (let start = 0, end; start < publications.length; start = end) {
      end = endOfRun(publications, start);
      await this.#deliverRun(publications.slice(start, end), to);
    }
    this.#mux.endWork();
  }

  #deliverRun(run: readonly BusPublication[], to: Publisher | undefined): Promise<void> {
    const { context, deliver } = run[0] as BusPublication;
    const events = run.map(({ event }) => event);
    try {
      return this.#withContext(
        context,
        deliver ?? (() => deliverCommitted(events, to, undefined, 'fullyClosed')),
      );
    } catch (error) {
      for (const event of events) this.#mux.reportFailure(error, event, 'context');
      return Promise.resolve();
    }
  }

  #withContext<T>(values: ContextValues, fn: () => T): T {
    return this.context ? this.context.run(values, fn) : fn();
  }

  #hasHandler(event: object): boolean {
    return this.#handlers.hasHandler({ prototype: Object.getPrototypeOf(event) as object });
  }

  #isUnfinished(publication: BusPublication): boolean {
    return (
      (!publication.isSeen && this.#hasHandler(publication.event)) ||
      (this.outbox?.isDue(publication) ?? false)
    );
  }
}

const publicationsOf = (unit: UnitInternals): readonly BusPublication[] =>
  unit.publications as BusPublication[];

function endOfRun(publications: readonly BusPublication[], start: number): number {
  const { context, deliver } = publications[start] as BusPublication;
  let end = start + 1;
  while (!deliver && publications[end]?.context === context) end++;
  return end;
}

function closedBeforeCommit(): MuxClosedError {
  return new MuxClosedError(
    'This unit of work rolls back, because its bus has closed and could not deliver its events. Stop taking requests before close().',
  );
}
