/// <reference lib="esnext.disposable" preserve="true" />
import type { EventRegistry } from '../cloudevents/index.js';
import type { ContextEntries } from '../cloudevents/internals.js';
import type { EventClass } from '../event.js';
import type { TypeMux } from '../mux/index.js';

/**
 * The options of `createOutbox`.
 *
 * @example
 * const options: OutboxOptions = { boss, registry, keyOf: (event) => (event as OrderPlaced).orderId };
 */
export interface OutboxOptions {
  /** A started PgBoss, version 12.40 or later. Its type is not named, so that it stays an optional peer. */
  boss: { getSubscriptions(): unknown };
  /** The `schema` that pg-boss was given. By default it is read from the SQL that pg-boss generates. */
  schema?: string | undefined;
  /** Only its classes are stored. */
  registry: EventRegistry;
  /** The key by which `ordered` groups keep order, where the registry's `key` gives none. An event with no key waits for no other. */
  keyOf?: ((event: object) => string | undefined) | undefined;
  /** Told of each event that no group has subscribed to. It may throw to roll back. The default warns. */
  onUnrouted?: ((event: object) => unknown) | undefined;
  /** As for `unitOfWork`. Receiving needs it if pg-boss was given a `db`, as on PGlite. */
  transaction?: InboxOptions['transaction'] | undefined;
  /** Values that are read at `publish`, stored with the event, and restored for the handlers of each group. */
  context?: ContextEntries | undefined;
  /** Stores events with named prepared statements, on `pg` and postgres.js. The default is false, because older connection poolers do not support them. */
  preparedStatements?: boolean | undefined;
}

/**
 * The options of `outbox.consume`.
 *
 * @example
 * const options: ConsumeOptions = { retries: 3, inbox: { transaction: pgTransaction(pool) } };
 */
export interface ConsumeOptions {
  /** What the group subscribes to. The default is every registered class that the mux has a handler for. */
  types?: readonly EventClass[] | undefined;
  /** How many events this process handles at a time. The default is 10. */
  concurrency?: number | undefined;
  /** How often a failed delivery is tried again before it becomes a dead letter. The default is 10. */
  retries?: number | undefined;
  /** The wait before the first retry is one to two times this. It doubles each time, up to an hour. The default is 1, and 0 means no wait. */
  retryDelaySeconds?: number | undefined;
  /** Gets a handler's error. If it returns false, the event is a dead letter at once. */
  retryIf?: ((error: unknown) => boolean) | undefined;
  /** Whether producers wake this group with NOTIFY. The default is true. Without it, consumers poll each second. */
  notify?: boolean | undefined;
  /** A delivery that takes longer has failed. The default is 300. */
  timeoutSeconds?: number | undefined;
  /** Delivers the events of one key one at a time, in order. It cannot be changed for a group later. */
  ordered?: boolean | undefined;
  /** Runs the handlers in a transaction that also marks the event as done, so that their effects happen once. */
  inbox?: InboxOptions | undefined;
}

export interface InboxOptions {
  /** As for `unitOfWork`. */
  transaction: (body: (tx: unknown) => Promise<unknown>) => Promise<unknown>;
  /** How long a mark is kept. The default is seven days. */
  keepSeconds?: number | undefined;
}

/**
 * One process's share in a group.
 *
 * @example
 * const consumer: Consumer = await outbox.consume('mail', mux);
 * await consumer.stop();
 */
export interface Consumer extends AsyncDisposable {
  /** Like `stop()`. When the signal aborts, so do the running deliveries. Their events come again, and use no attempt. */
  // eslint-disable-next-line @typescript-eslint/unified-signatures -- with two, `stop` still fits any callback
  stop(options: { signal?: AbortSignal | undefined } | undefined): Promise<void>;
  /** Takes no more events, and waits for the running deliveries. The group stays subscribed. */
  stop(): Promise<void>;
}

/**
 * A delivery that failed for good. It is kept until it is retried or discarded.
 *
 * @example
 * const letters: DeadLetter[] = await outbox.deadLetters('mail');
 */
export interface DeadLetter {
  readonly id: string;
  /** The stored CloudEvent, as JSON text. */
  readonly event: string;
  /** The last failure. */
  readonly cause: Cause;
  readonly attempts: number;
  readonly failedAt: Date;
  /** In an ordered group: the event's key, if it has one. */
  readonly key?: string;
  /** In an ordered group: how many later events of that key wait for this one. */
  readonly waitingBehind?: number;
}

/** A stored error. Only the outermost has a `stack`. */
export interface Cause {
  readonly name?: string;
  readonly message: string;
  readonly stack?: string;
  readonly code?: string | number;
  readonly cause?: Cause;
  readonly errors?: readonly Cause[];
}

/**
 * A group's counts at this moment.
 *
 * @example
 * const { mail }: Record<string, GroupStats> = await outbox.stats();
 */
export interface GroupStats {
  /** Events that wait, are being delivered or will be retried. */
  readonly backlog: number;
  readonly deadLetters: number;
  /** The age of the backlog's oldest event, or 0. */
  readonly oldestSeconds: number;
  /** How many of the backlog's events have failed before. It is absent if none has. */
  readonly failing?: number;
  /** Set if events are due, and no process is taking them. */
  readonly unconsumed?: true;
  /** Only for the group of a broker's receiver. */
  readonly receiver?: ReceiverStats;
}

export interface ReceiverStats {
  /** Messages in the stream that were not yet copied when the receiver last looked. */
  readonly lag: number;
  /** How far the copy may be behind the stream. It also grows while the receiver or the broker is down. */
  readonly lagSeconds: number;
  /** Events that no group wanted, since the receiver's first start. */
  readonly unwanted: number;
  /** Why the receiver is not copying. */
  readonly error?: string;
}

export interface ReceiveOptions {
  /** The context names whose values the sender may set. By default, none is restored. */
  acceptContext?: readonly string[] | undefined;
}

/**
 * An event on its way out, as `outbox.forward` gives it to `send`.
 *
 * @example
 * const send = ({ text, signal }: OutgoingMessage) => fetch('https://example.com/events', { method: 'POST', body: text, signal });
 */
export interface OutgoingMessage {
  /** The same for every attempt, for a broker that drops repeats. It is safe in a header. */
  readonly id: string;
  /** The event's stored name. */
  readonly type: string;
  /** The ordering key, if the event has one. `text` holds it as `partitionkey`. */
  readonly key: string | undefined;
  /** The CloudEvent in the JSON format. Its content type is `application/cloudevents+json`. */
  readonly text: string;
  /** Aborts at the timeout, and when the sender stops without waiting for this attempt. */
  readonly signal: AbortSignal;
}

export interface ForwardOptions {
  /** Only these classes and their registered subclasses leave the service. */
  types: readonly EventClass[];
  /** Resolves once the other side has stored the message. If it rejects, the event is tried again, without end. */
  send: (message: OutgoingMessage) => PromiseLike<unknown>;
  /** Gets the error of `send`. If it returns false, the event is a dead letter, and holds up its key. */
  retryIf?: ((error: unknown) => boolean) | undefined;
  /** How many events this process sends at a time. The default is 32. */
  concurrency?: number | undefined;
  /** An attempt that takes longer has failed. The default is 10. */
  timeoutSeconds?: number | undefined;
  /** Gets each failure. The default is the `onError` of the outbox's bus, or else to print it. */
  onError?: ((error: Error) => void) | undefined;
}

/** How many of the events were stored, were taken before, or are of a type that no group wants. */
export interface ReceiveResult {
  readonly stored: number;
  readonly duplicates: number;
  readonly unwanted: number;
}

/**
 * Stores events in your transaction, and delivers them at least once to every group that subscribed.
 *
 * @example
 * const durable: Outbox = createOutbox({ boss, registry });
 */
export interface Outbox {
  /** Stores the registered events. It fits `beforeCommit` as it is. */
  readonly add: (events: readonly object[], tx: unknown) => Promise<void>;
  /** Subscribes the group, and delivers its events to `mux` until stopped. A group's processes share the work. */
  consume(group: string, mux: TypeMux, options?: ConsumeOptions): Promise<Consumer>;
  /** Sends the chosen events to a broker or another service, in order by key, until stopped. Its group is `forward/<name>`. */
  forward(name: string, options: ForwardOptions): Promise<Consumer>;
  /**
   * Stores CloudEvents from another service for the local groups. It takes one or a list, as text, bytes or objects, or
   * an HTTP request. For seven days, it skips a source and id that it has taken. If one is no CloudEvent, it stores none.
   */
  // eslint-disable-next-line @typescript-eslint/unified-signatures -- with two, `receive` still fits any callback
  receive(events: string | object, options: ReceiveOptions | undefined): Promise<ReceiveResult>;
  /** The same, restoring no context. */
  receive(events: string | object): Promise<ReceiveResult>;
  /** Stores no more events of this type for the group. It takes the stored name, as the class may be gone. */
  unsubscribe(group: string, type: string): Promise<void>;
  /** Resolves when no group has an event that is due or running. For tests. If the signal aborts, the error names the busy groups. */
  idle(options?: { signal?: AbortSignal | undefined }): Promise<void>;
  /** The counts of every group, by its name. */
  stats(): Promise<Record<string, GroupStats>>;
  /** Oldest first, 100 by default. `after` is the last id of the previous page. */
  deadLetters(
    group: string,
    options?: { limit?: number | undefined; after?: string | undefined },
  ): Promise<DeadLetter[]>;
  /** Gives dead letters a full set of attempts, and tells how many there were. */
  retry(group: string, ids: readonly string[]): Promise<number>;
  /** Deletes dead letters, and tells how many there were. */
  discard(group: string, ids: readonly string[]): Promise<number>;
}
