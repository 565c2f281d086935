import { classNameOf } from '../../internal/describe.js';
import { createWarnOnce } from '../../internal/warn.js';
import type { MuxInternals } from '../../mux/index.js';
import type { ConsumeOptions } from '../../outbox/index.js';
import type { Publisher } from '../../publisher.js';
import type { ScheduleChange } from '../../schedule-change.js';
import { runInScope } from '../../scope.js';
import { currentUnit, unitOfWork } from '../../unit-of-work/internals.js';
import { CommitOrder } from './commit-order.js';
import { addFollowUp } from './follow-ups.js';
import type { BusPublication } from './publication.js';
import type { Store } from './store.js';

export type AnyTransaction = NonNullable<ConsumeOptions['inbox']>['transaction'];

/** The `transaction` of a unit that needs none for its handlers. The outbox then stores its events by itself. */
export const noTransaction: AnyTransaction = (body) => body(undefined);

type Deliver = () => Promise<void>;

interface Owner {
  readonly mux: MuxInternals;
  readonly outbox: Store | undefined;
  /** The transaction in which the `beforeCommit` handlers run. */
  readonly transaction: () => AnyTransaction | undefined;
  needsHandlers(publication: BusPublication): boolean;
  currentScope(): Publisher;
}

/** The units that a bus opens itself, for events that no transaction of the user's has taken care of. */
export class OwnUnits {
  readonly #owner: Owner;
  readonly #order = new CommitOrder();
  readonly #warnOnce = createWarnOnce();

  constructor(owner: Owner) {
    this.#owner = owner;
  }

  /** Whether an event that was published outside a unit waits for its commit. */
  get isCommitting(): boolean {
    return this.#order.size > 0;
  }

  /** A unit cannot wait for an earlier call that was made outside it, because that call may need the unit's connection. */
  warnIfOvertaking(change: ScheduleChange): void {
    const timerId = this.#owner.outbox?.keyOf(change);
    if (timerId === undefined || !this.#order.has(timerId)) return;
    this.#warnOnce(
      'TYPEMUX_SCHEDULE_RACE',
      `${classNameOf(change)} was called in a unit of work, while an earlier call for the same key had not yet committed. ` +
        'That call was made outside a unit, and may undo this one. Make both in a unit, and await the first.',
    );
  }

  /** Runs a unit that holds these events, and nothing else. */
  async commit(
    publications: readonly BusPublication[],
    scope: Publisher | undefined,
    waitForHandlers: boolean,
  ): Promise<void> {
    const owner = this.#owner;
    owner.mux.beginWork();
    try {
      if (owner.outbox?.isStarted instanceof Promise) await owner.outbox.isStarted;
      const hasHandlers = publications.some((publication) => owner.needsHandlers(publication));
      const transaction = (hasHandlers && owner.transaction()) || noTransaction;
      // Copies, because the transaction may retry.
      const hold = (): void => publications.forEach((each) => currentUnit()?.take(each.event, { ...each }));
      await runInScope(scope, () => unitOfWork<unknown, unknown>(hold, { transaction, waitForHandlers }));
    } finally {
      owner.mux.endWork();
    }
  }

  /** Gives an event a unit, and calls `deliver` after the commit. It tells whether that committed, and reports a failure. */
  publish(publication: BusPublication, deliver: Deliver, mux = this.#owner.mux): Promise<boolean> {
    const { event } = publication;
    const { committed } = this.#start(publication, deliver, mux, (error) =>
      mux.reportFailure(error, event, 'publish'),
    );
    addFollowUp(event, committed);
    return committed.then(
      () => true,
      () => false,
    );
  }

  /** The same, but it waits for the handlers, and a failure rejects. */
  async publishAsync(publication: BusPublication, deliver: Deliver, mux = this.#owner.mux): Promise<void> {
    let failure: { error: unknown } | undefined;
    const { committed, ended } = this.#start(publication, deliver, mux, (error) => (failure = { error }));
    addFollowUp(
      publication.event,
      committed.catch(() => undefined),
    );
    await ended;
    if (failure) throw failure.error;
  }

  /** `ended` never rejects. */
  #start(
    publication: BusPublication,
    deliver: Deliver,
    mux: MuxInternals,
    onFailure: (error: unknown) => unknown,
  ): { committed: Promise<void>; ended: Promise<void> } {
    const { turn, leave } = this.#order.enter(this.#owner.outbox?.keyOf(publication.event));
    const scope = this.#owner.currentScope();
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
        .then(() => this.commit([publication], scope, true))
        .then(resolve, (error: unknown) => {
          reject(error);
          onFailure(error);
        })
        .finally(() => mux.endWork());
    });
    committed.then(leave, leave);
    return { committed, ended };
  }
}
