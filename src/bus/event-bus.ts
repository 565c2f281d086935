/// <reference lib="esnext.disposable" preserve="true" />
import type { EventRegistry } from '../cloudevents/index.js';
import type { ContextEntries } from '../cloudevents/internals.js';
import type { EventClass } from '../event.js';
import type { TypeMux } from '../mux/index.js';
import type { ConsumeOptions, Outbox } from '../outbox/index.js';
import type { Publisher, PublishOptions } from '../publisher.js';
import type { Transactor, UnitOfWorkOptions } from '../unit-of-work/internals.js';

/**
 * The options of `createEventBus`.
 *
 * @example
 * const options: EventBusOptions<Transaction> = { transaction: pgliteTransaction(db), outbox: { registry, database: db } };
 */
export interface EventBusOptions<Tx = unknown> {
  /** As for `unitOfWork`. It also serves each inbox, and `outbox.receive` if the bus makes the outbox. */
  transaction?: Transactor<never, Tx> | undefined;
  /** The settings of an outbox that the bus starts and stops, or an outbox that you have made. */
  outbox?: OwnOutboxOptions | Outbox | undefined;
  /** Values that are read at `publish`, and restored for each handler of that event. */
  context?: ContextEntries | undefined;
  /** Called with each of the bus's muxes. Add interceptors here. */
  configure?: ((mux: TypeMux) => unknown) | undefined;
  /** Gets every failure that no caller hears of: of handlers, deliveries and pg-boss. The default prints it. */
  onError?: ((error: unknown, details: { event: object; handlerName: string }) => unknown) | undefined;
}

export interface OwnOutboxOptions {
  /** Only its classes are stored. */
  registry: EventRegistry;
  /** A PostgreSQL URL, or a PGlite. */
  database: string | { exec(text: string): unknown };
  /** The schema of pg-boss's tables. The default is `pgboss`. */
  schema?: string | undefined;
  /** Stores events with named prepared statements, on `pg` and postgres.js. The default is false, because older connection poolers do not support them. */
  preparedStatements?: boolean | undefined;
}

/**
 * The options of `outbox.consume`, for `bus.group`.
 *
 * @example
 * const options: GroupOptions = { ordered: true, inbox: true };
 */
export interface GroupOptions extends Omit<ConsumeOptions, 'inbox'> {
  /** With `true`, the handlers run in the bus's `transaction`, and their effects happen once. */
  inbox?: boolean | Partial<NonNullable<ConsumeOptions['inbox']>> | undefined;
}

/**
 * The events of a whole service: its transaction, its outbox and its handlers.
 *
 * @example
 * const bus: EventBus<Transaction> = createEventBus({ transaction: pgliteTransaction(db) });
 */
export interface EventBus<Tx = unknown> extends Publisher, AsyncDisposable {
  /** Its handlers run in the transaction, and a failure rolls that back. */
  readonly beforeCommit: TypeMux;
  /** Its handlers run in this process, after the commit. */
  readonly afterCommit: TypeMux;
  /** It throws if the bus has none. */
  readonly outbox: Outbox;
  /** The mux of a group. Its handlers get each event from the outbox, in any process, at least once. */
  group(name: string, options?: GroupOptions): TypeMux;
  /** Checks the set-up, subscribes the groups and starts to deliver. With `consume: false`, it delivers nothing. */
  start(options?: { consume?: boolean | undefined }): Promise<void>;
  /** Like `unitOfWork`, in the bus's scope and with its `transaction`. */
  unitOfWork<T>(
    work: (tx: Tx) => T | PromiseLike<T>,
    options?: Omit<UnitOfWorkOptions<T, Tx>, 'transaction'>,
  ): Promise<T>;
  /** The same with another `transaction`, such as one with a stricter isolation level. */
  unitOfWork<T, Other>(
    work: (tx: Other) => T | PromiseLike<T>,
    options: UnitOfWorkOptions<T, Other>,
  ): Promise<T>;
  /** The `tx` of the innermost open unit on the bus's database. */
  currentTransaction(): Tx | undefined;
  /** Gives the event to the open unit of work. Outside a unit, the event gets one of its own. */
  publish(event: object): void;
  /** Like `publish`. Outside a unit, it waits for the commit and the `afterCommit` handlers, and rejects unless it committed. */
  publishAsync(event: object, options?: PublishOptions): Promise<void>;
  wants(type: EventClass): boolean;
  /** Stops the groups, waits for open units and their handlers, and stops pg-boss. When `signal` aborts, it stops waiting. */
  close(options?: { signal?: AbortSignal | undefined }): Promise<void>;
}
