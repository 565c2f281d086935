import {
  attachedContext,
  envelopes,
  type ContextValues,
  type EventContext,
} from '../../cloudevents/internals.js';
import { isOfClass, type EventClass } from '../../event.js';
import { invalidArgument } from '../../internal/arguments.js';
import { className, classNameOf, LOADED_TWICE } from '../../internal/describe.js';
import { CHECK_HELD } from '../../internal/process-state.js';
import { createWarnOnce } from '../../internal/warn.js';
import { isScheduleChange } from '../../schedule-change.js';
import { isInFailedTransaction, notCommitted, notInTransaction } from '../../transactions/internals.js';
import { currentUnit, type UnitInternals } from '../../unit-of-work/internals.js';
import type { Outbox, OutboxOptions } from '../outbox.js';
import { isTransportQueue, nextJobId, withPartitionKey } from '../pg-boss/job-format.js';
import { JobsByQueue } from '../pg-boss/jobs-by-queue.js';
import { TimerWriter } from '../schedule/timer-writer.js';
import type { OutboxStorage, StorageTransaction, Subscriber } from '../storage.js';
import { HeldContexts } from './held-contexts.js';
import { jobIdsIn } from './job-order.js';

export interface EventToStore {
  /** An event, or a `ScheduleChange`. */
  readonly event: object;
  readonly context: ContextValues;
}

interface Stored {
  readonly subscribers: readonly Subscriber[];
  /** Whether the transaction rolled back, or its outcome cannot be known. */
  readonly mayBeUndone: () => boolean;
  /** How many of the times that `add` has stored it are not yet known to a bus. */
  unclaimed: number;
}

const NOT_STORED = {
  nestedUnit:
    'a nested unit of work with a beforeCommit of its own published it. Add outbox.add to that beforeCommit',
  noInbox:
    'the handler of a group with no inbox published it. Give the group an inbox, or publish it in a unit of work with outbox.add',
};

/** Stores events as jobs, one for each group that subscribed, inside the user's transaction. */
export class Producer {
  readonly #storage: OutboxStorage;
  readonly #options: Omit<OutboxOptions, 'boss'>;
  readonly #contexts: HeldContexts | undefined;
  readonly #timers: TimerWriter;
  /** Where each event was last stored. */
  readonly #stored = new WeakMap<object, Stored>();
  /** The classes that this process's groups ask for. */
  readonly #consumedClasses = new Set<EventClass>();
  #checkedPrototypes = new WeakSet<object>();
  readonly #warnOnce = createWarnOnce();

  constructor(
    storage: OutboxStorage,
    options: Omit<OutboxOptions, 'boss'>,
    context: EventContext | undefined,
  ) {
    this.#storage = storage;
    this.#options = options;
    this.#contexts = context && new HeldContexts(context, options.registry);
    this.#timers = new TimerWriter(storage, options, {
      keyOf: (event) => this.keyOf(event),
      warnOfNoKey: (queue) => this.#warnOfNoKey(queue),
    });
  }

  readonly add: Outbox['add'] = Object.assign(
    async (events: readonly object[], handle: unknown): Promise<void> => {
      const given: unknown = events;
      if (!Array.isArray(given)) throw invalidArgument('add', 'a list of events', events);
      const unit = currentUnit();
      // The user may have rolled a change back to a savepoint. But another transaction would wait for its row.
      const changes = (unit?.changes?.offered ?? []).filter(
        (change) => handle === unit?.tx || !this.#stillStored(change),
      );
      const offered = [...events, ...changes];
      const storedByBus = this.#storedByBus(offered);
      const registered = offered
        .filter((event) => this.isRegistered(event) && !storedByBus.has(event))
        .map((event) => ({ event, context: { ...this.#contexts?.of(event), ...attachedContext(event) } }));
      await this.storeIn(registered, handle);
      for (const { event } of registered) {
        (this.#stored.get(event) as Stored).unclaimed++;
        unit?.markHandled(event);
      }
      for (const change of changes)
        if (change.status !== 'stored') change.status = this.isRegistered(change) ? 'stored' : 'unregistered';
    },
    { [CHECK_HELD]: (event: object) => this.warnUnlessStored(event, 'nestedUnit') },
  );

  /** Whether `add` has stored this event, so that a bus must not. It is true once for each time. */
  claimStored(event: object): boolean {
    const stored = this.#stillStored(event);
    if (!stored?.unclaimed) return false;
    stored.unclaimed--;
    return true;
  }

  /** Lets a bus store an event again, if no group had subscribed when `add` got it. */
  forgetIfUnrouted(event: object): void {
    if (this.#stored.get(event)?.subscribers.length === 0) this.#stored.delete(event);
  }

  wasStoredFor(event: object, queue: string): boolean {
    return this.#stillStored(event)?.subscribers.some((subscriber) => subscriber.queue === queue) ?? false;
  }

  warnUnlessStored(event: object, cause: keyof typeof NOT_STORED): void {
    if (this.#stored.has(event) || !this.#options.registry.has(event)) return;
    this.#warnOnce(
      'TYPEMUX_NOT_STORED',
      `${classNameOf(event)} is registered, but no group gets it, because ${NOT_STORED[cause]}. Or use typemux/bus, ` +
        'which stores every registered event.',
    );
  }

  /** For a `ScheduleChange`, it is the id of its timer. */
  keyOf(event: object): string | undefined {
    if (isScheduleChange(event)) return this.#timers.idOf(event);
    const key: unknown = this.#options.registry.typeOf(event)?.keyOf(event) ?? this.#options.keyOf?.(event);
    if (key !== undefined && typeof key !== 'string')
      throw invalidArgument('add', 'keyOf to give a string or undefined', key);
    return key;
  }

  /** Throws if it could not be stored. */
  checkEncoding({ event, context }: EventToStore): void {
    if (isScheduleChange(event)) this.#timers.encode({ change: event, context });
    else this.#options.registry.encodeAsText(event, context);
  }

  async storeIn(events: readonly EventToStore[], handle: unknown): Promise<void> {
    const tx = this.#storage.join(handle);
    // By now the pool may have given this unit's connection, and a new transaction, to another request.
    const unit = currentUnit();
    const owner = unit?.tx === handle ? unit : undefined;
    if (owner && owner.state !== 'open') throw notInTransaction();
    const { hasFailed = () => !unit } = tx;
    try {
      await this.#store(events, tx, () => hasFailed() || hasRolledBack(unit), jobIdsIn(owner));
    } catch (error) {
      throw isInFailedTransaction(error) ? notCommitted(error) : error;
    }
  }

  /** In a transaction of their own. */
  storeAlone(events: readonly EventToStore[]): Promise<void> {
    return this.#storage.transact((tx) => this.#store(events, tx, () => true, nextJobId));
  }

  async #store(
    all: readonly EventToStore[],
    tx: StorageTransaction,
    mayBeUndone: () => boolean,
    jobIdOf: (event: object) => string,
  ): Promise<void> {
    const events = all.filter(({ event }) => !isScheduleChange(event));
    const changes = all.flatMap(({ event, context }) =>
      isScheduleChange(event) ? { change: event, context } : [],
    );
    await this.#storeEvents(events, tx, mayBeUndone, jobIdOf);
    await this.#timers.store(changes, tx);
    for (const { change } of changes)
      this.#stored.set(change, { subscribers: [], mayBeUndone, unclaimed: 0 });
  }

  async #storeEvents(
    events: readonly EventToStore[],
    tx: StorageTransaction,
    mayBeUndone: () => boolean,
    jobIdOf: (event: object) => string,
  ): Promise<void> {
    const { registry } = this.#options;
    const encoded = events.map(({ event, context }) => ({
      event,
      context,
      id: jobIdOf(event),
      ...registry.encodeAsText(event, context),
    }));
    if (encoded.length === 0) return;
    const subscribersOf = await this.#storage.subscribers(
      tx,
      encoded.map(({ type }) => type),
    );

    const jobs = new JobsByQueue();
    for (const { event, context, id, type, text, hasValues } of encoded) {
      const isReceived = envelopes.received.has(event);
      // An event that came from elsewhere is never sent on, so two services cannot form a loop.
      const subscribers = (subscribersOf.get(type) ?? []).filter(
        ({ queue }) => !isReceived || !isTransportQueue(queue),
      );
      const before = this.#stored.get(event);
      const earlier = before?.subscribers[0]?.transactionId;
      if (earlier !== undefined && earlier !== subscribers[0]?.transactionId)
        await this.#checkReuse(event, earlier, tx);
      const unclaimed = before?.mayBeUndone() === false ? before.unclaimed : 0;
      this.#stored.set(event, { subscribers, mayBeUndone, unclaimed });
      if (subscribers.length === 0) await this.#reportUnrouted(event, type);
      const ordered = subscribers.find((subscriber) => subscriber.ordered);
      const key = ordered && this.#keyFor(event, ordered.queue);
      const keyedText = key === undefined || isReceived ? text : withPartitionKey(text, key, registry.limits);
      const stored = { id, text, keyedText, hasValues, key, context, subscribers };
      for (const subscriber of subscribers) jobs.add(subscriber, stored);
    }
    await jobs.insert(this.#storage, tx);
  }

  /** Lets `isRegistered` warn of the subclasses that a group will miss. */
  noteConsumed(classes: readonly EventClass[]): void {
    for (const type of classes) this.#consumedClasses.add(type);
    this.#checkedPrototypes = new WeakSet();
  }

  /** It warns of a class that only seems to be. */
  isRegistered(event: object): boolean {
    const { registry } = this.#options;
    if (registry.has(event)) return true;
    if (isScheduleChange(event)) return registry.typeOfClass(event.type) !== undefined;
    const prototype = Object.getPrototypeOf(event) as object;
    if (this.#checkedPrototypes.has(prototype)) return false;
    this.#checkedPrototypes.add(prototype);
    const bases = [...registry.types.map((type) => type.class), ...this.#consumedClasses];
    const base = bases.find((type) => isOfClass(event, type));
    const name = classNameOf(event);
    if (registry.hasClassNamed(name)) {
      this.#warnOnce(
        'TYPEMUX_DUPLICATE_CLASS',
        `${name} is not stored in the outbox, but another class of that name is registered. ${LOADED_TWICE}`,
      );
    } else if (base) {
      this.#warnOnce(
        'TYPEMUX_UNREGISTERED',
        `${name} is not stored in the outbox: its base class ${className(base)} is registered or has a group, but each ` +
          `subclass needs a name of its own. Call registry.add(${name}, { type: '...' }).`,
      );
    }
    return false;
  }

  /** A bus stores the events of a nested, hand-written transaction in that. The outer unit's `beforeCommit` gets them too. */
  #storedByBus(events: readonly object[]): Set<object> {
    const publications = events.some((event) => this.#stillStored(event)) ? currentUnit()?.publications : [];
    const stored = publications?.filter(({ event, isStored }) => isStored && this.#stillStored(event));
    return new Set(stored?.map(({ event }) => event));
  }

  /** Where the event was last stored, unless that may have been undone. */
  #stillStored(event: object): Stored | undefined {
    const stored = this.#stored.get(event);
    return stored?.mayBeUndone() ? undefined : stored;
  }

  /** Storing an instance again is right after a rollback, and right for an event that is being passed on. */
  async #checkReuse(event: object, earlierTransactionId: unknown, tx: StorageTransaction): Promise<void> {
    if (envelopes.received.has(event) || !(await this.#storage.hasCommitted(tx, earlierTransactionId)))
      return;
    this.#warnOnce(
      'TYPEMUX_EVENT_REUSED',
      `One instance of ${classNameOf(event)} was stored in two transactions. It keeps its id, so an inbox skips ` +
        'the second as a repeat. Publish a new instance each time.',
    );
  }

  #keyFor(event: object, queue: string): string | undefined {
    if (!this.#options.keyOf && !this.#options.registry.typeOf(event)?.hasKey) this.#warnOfNoKey(queue);
    return this.keyOf(event);
  }

  #warnOfNoKey(queue: string): void {
    this.#warnOnce(
      'TYPEMUX_NO_KEY',
      `The group of ${queue} is ordered, but this outbox has no keyOf, so its events keep no order. Give registry.add() ` +
        'a key for each class, or pass keyOf to createOutbox().',
    );
  }

  #reportUnrouted(event: object, type: string): unknown {
    if (this.#options.onUnrouted) return this.#options.onUnrouted(event);
    this.#warnOnce(
      'TYPEMUX_UNROUTED',
      `No group has subscribed to ${type}, so such events are not stored. Call outbox.consume(), or start a bus with such a group, before the first is published.`,
    );
    return undefined;
  }
}

function hasRolledBack(unit: UnitInternals | undefined): boolean {
  return unit !== undefined && (unit.state === 'rolled back' || hasRolledBack(unit.outer));
}
