import { envelopes } from '../../cloudevents/internals.js';
import { isOfClass } from '../../event.js';
import { invalidArgument } from '../../internal/arguments.js';
import { className, classNameOf, LOADED_TWICE } from '../../internal/describe.js';
import { createWarnOnce } from '../../internal/warn.js';
import { adapt, notInTransaction, type Transaction } from '../../transactions/internals.js';
import { currentUnit, type UnitInternals } from '../../unit-of-work/internals.js';
import type { OutboxOptions } from '../outbox.js';
import type { PgBossAdapter } from '../pg-boss/adapter.js';
import { isTransportQueue, nextJobId, withPartitionKey } from '../pg-boss/job-format.js';
import { JobsByQueue } from '../pg-boss/jobs-by-queue.js';
import { readSubscriptions, type Subscriber } from '../pg-boss/subscriptions.js';
import { jobIdsIn } from './job-order.js';

interface Stored {
  readonly subscribers: readonly Subscriber[];
  /** Whether the transaction rolled back, or its outcome cannot be known. */
  readonly mayBeUndone: () => boolean;
}

/** Stores events as jobs, one for each group that subscribed, inside the user's transaction. */
export class Producer {
  readonly #adapter: PgBossAdapter;
  readonly #options: OutboxOptions;
  /** Where each event was last stored. */
  readonly #stored = new WeakMap<object, Stored>();
  readonly #checkedPrototypes = new WeakSet<object>();
  readonly #warnOnce = createWarnOnce();
  #lastAdd: Promise<unknown> = Promise.resolve();

  constructor(adapter: PgBossAdapter, options: OutboxOptions) {
    this.#adapter = adapter;
    this.#options = options;
  }

  wasStoredFor(event: object, queue: string): boolean {
    const stored = this.#stored.get(event);
    return (
      stored?.mayBeUndone() === false && stored.subscribers.some((subscriber) => subscriber.queue === queue)
    );
  }

  addUnlessStored(event: object): Promise<void> | undefined {
    if (this.#stored.get(event)?.mayBeUndone() === false) return undefined;
    const adding = this.#lastAdd.then(() =>
      this.#adapter.atomically(async (tx) => {
        await this.#store([event], tx, () => true);
        this.#stored.delete(event);
      }),
    );
    this.#lastAdd = adding.catch(() => undefined);
    return adding;
  }

  async add(events: readonly object[], handle: unknown): Promise<void> {
    const given: unknown = events;
    if (!Array.isArray(given)) throw invalidArgument('add', 'a list of events', events);
    const tx = adapt(handle);
    // By now the pool may have given this unit's connection, and a new transaction, to another request.
    const unit = currentUnit();
    const owner = unit?.tx === handle ? unit : undefined;
    if (owner && owner.state !== 'open') throw notInTransaction();
    const { hasFailed = () => !unit } = tx;
    await this.#store(events, tx, () => hasFailed() || hasRolledBack(unit), jobIdsIn(owner));
    for (const event of events) if (this.#stored.has(event)) unit?.markHandled(event);
  }

  async #store(
    events: readonly object[],
    tx: Transaction,
    mayBeUndone: () => boolean,
    jobIdOf: (event: object) => string = nextJobId,
  ): Promise<void> {
    const { registry } = this.#options;
    const encoded = events
      .filter((event) => this.#isRegistered(event))
      .map((event) => ({ event, id: jobIdOf(event), ...registry.encodeAsText(event) }));
    if (encoded.length === 0) return;
    const subscribersOf = await readSubscriptions(
      this.#adapter,
      tx,
      encoded.map(({ type }) => type),
    );

    const jobs = new JobsByQueue();
    for (const { event, id, type, text, hasValues } of encoded) {
      const isReceived = envelopes.received.has(event);
      // An event that came from elsewhere is never sent on, so two services cannot form a loop.
      const subscribers = (subscribersOf.get(type) ?? []).filter(
        ({ queue }) => !isReceived || !isTransportQueue(queue),
      );
      const earlier = this.#stored.get(event)?.subscribers[0]?.transactionId;
      if (earlier !== undefined && earlier !== subscribers[0]?.transactionId)
        await this.#checkReuse(event, earlier, tx);
      this.#stored.set(event, { subscribers, mayBeUndone });
      if (subscribers.length === 0) await this.#reportUnrouted(event, type);
      const ordered = subscribers.find((subscriber) => subscriber.ordered);
      const key = ordered && this.#keyFor(event, ordered.queue);
      const keyed = key === undefined || isReceived ? text : withPartitionKey(text, key, registry.limits);
      for (const subscriber of subscribers)
        jobs.add(subscriber, { id, text: subscriber.ordered ? keyed : text, hasValues, key });
    }
    await jobs.insert(this.#adapter, tx);
  }

  #isRegistered(event: object): boolean {
    const { registry } = this.#options;
    if (registry.has(event)) return true;
    const prototype = Object.getPrototypeOf(event) as object;
    if (this.#checkedPrototypes.has(prototype)) return false;
    this.#checkedPrototypes.add(prototype);
    const base = registry.types.find((type) => isOfClass(event, type.class));
    const name = classNameOf(event);
    if (registry.hasClassNamed(name)) {
      this.#warnOnce(
        'TYPEMUX_DUPLICATE_CLASS',
        `${name} is not stored in the outbox, but another class of that name is registered. ${LOADED_TWICE}`,
      );
    } else if (base) {
      this.#warnOnce(
        'TYPEMUX_UNREGISTERED',
        `${name} is not stored in the outbox: its base class ${className(base.class)} is registered, but each ` +
          `subclass needs a name of its own. Call registry.add(${name}, { type: '...' }).`,
      );
    }
    return false;
  }

  /** Storing an instance again is right after a rollback, and right for an event that is being passed on. */
  async #checkReuse(event: object, earlierTransactionId: string, tx: Transaction): Promise<void> {
    if (envelopes.received.has(event)) return;
    const { rows } = await tx.executeSql(
      "select 1 as one where txid_status($1::text::bigint) = 'committed'",
      [earlierTransactionId],
    );
    if (rows.length === 0) return;
    this.#warnOnce(
      'TYPEMUX_EVENT_REUSED',
      `One instance of ${classNameOf(event)} was stored in two transactions. It keeps its id, so an inbox skips ` +
        'the second as a repeat. Publish a new instance each time.',
    );
  }

  #keyFor(event: object, queue: string): string | undefined {
    if (!this.#options.keyOf) {
      this.#warnOnce(
        'TYPEMUX_NO_KEY',
        `The group of ${queue} is ordered, but this outbox has no keyOf, so its events keep no order. Pass keyOf to createOutbox().`,
      );
    }
    const key: unknown = this.#options.keyOf?.(event);
    if (key !== undefined && typeof key !== 'string')
      throw invalidArgument('add', 'keyOf to give a string or undefined', key);
    return key;
  }

  #reportUnrouted(event: object, type: string): unknown {
    if (this.#options.onUnrouted) return this.#options.onUnrouted(event);
    this.#warnOnce(
      'TYPEMUX_UNROUTED',
      `No group has subscribed to ${type}, so such events are not stored. Call outbox.consume() before the first is published.`,
    );
    return undefined;
  }
}

function hasRolledBack(unit: UnitInternals | undefined): boolean {
  return unit !== undefined && (unit.state === 'rolled back' || hasRolledBack(unit.outer));
}
