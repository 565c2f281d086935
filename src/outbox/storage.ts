import type { AsyncResource } from 'node:async_hooks';
import type { ReportFailure } from '../internal/print-failure.js';
import type { TypeMux } from '../mux/index.js';
import type { Processor } from './delivery/delivery.js';
import type { DeadLetter, GroupStats } from './outbox.js';

/** The part of a group's options that is stored with its queue. */
export interface QueueSettings {
  readonly queue: string;
  /** The stored names that this process subscribes the group to. */
  readonly types: readonly string[];
  readonly retries: number;
  readonly retryDelaySeconds: number;
  readonly maxRetryDelaySeconds: number;
  /** When a fetched job is taken back. It covers the timeout, and the wait for a slot or a connection. */
  readonly expireInSeconds: number;
  readonly ordered: boolean;
  readonly notify: boolean;
}

/** A group's options, checked and with their defaults. */
export interface Group extends QueueSettings {
  readonly concurrency: number;
  readonly timeoutSeconds: number;
}

export interface Subscriber {
  readonly queue: string;
  readonly ordered: boolean;
  /** Of the transaction that read this subscription. */
  readonly transactionId: unknown;
}

export interface NewJob {
  readonly id: string;
  readonly data: object;
  /** Set in an ordered group. Jobs with the same value are delivered one at a time. */
  readonly singletonKey?: string;
}

/** Sets or deletes the timer of one scheduled event. */
export interface TimerChange {
  readonly id: string;
  /** Tells a timer from the one that replaces it. Revisions ascend, which orders the timers of one moment. */
  readonly revision: string;
  /** It is absent to delete the timer. Otherwise, one of the two times is set. */
  readonly data?: object;
  readonly atMs?: number | undefined;
  readonly delaySeconds?: number | undefined;
}

export interface DueTimer extends Required<Pick<TimerChange, 'id' | 'revision' | 'data'>> {
  /** In the storage's own form. */
  readonly dueAt: string | number;
  readonly subscribers: readonly Pick<Subscriber, 'queue' | 'ordered'>[];
}

export interface FiredTimer extends Pick<TimerChange, 'id' | 'revision'> {
  readonly jobs: readonly (NewJob & { readonly queue: string })[];
}

/** A group has taken an event from another service. */
export type Receipt = readonly [queue: string, source: string | undefined, id: string];

export interface StorageTransaction {
  /** Whether it has ended without a confirmed commit. It is absent where only the unit of work can tell. */
  readonly hasFailed?: (() => boolean) | undefined;
}

/** The marks of one group's inbox. */
export interface InboxMarks {
  /** Marks an event as done in this transaction. Returns `undefined` if it was marked before. */
  mark(handle: unknown, eventDigest: string, jobId: string, statementMs: number): Promise<Mark | undefined>;
  /** Deletes up to `limit` old marks, and returns how many. */
  prune?(limit: number): Promise<number>;
}

export interface Mark {
  /** Cancels the query that the mark's transaction is running. It never rejects. */
  cancelQuery?(): Promise<void>;
}

export interface WorkerSettings {
  readonly group: Group;
  readonly processor: Processor;
  /** Deliveries run in it, so that they inherit nothing from whoever starts them. */
  readonly context: AsyncResource;
  readonly report: ReportFailure;
  readonly mux: TypeMux | undefined;
}

/** Gives a group's due jobs to a processor, and stores their outcomes. */
export interface QueueWorker {
  /** Looks for jobs now, if it fetches its own. */
  wake?(): void;
  /** `ended` resolves when the running deliveries have an outcome, and `stored` after that. */
  stop(): { ended: Promise<unknown>; stored: Promise<void> };
  /** Aborts the running deliveries. */
  abort(reason: Error): void;
}

/**
 * Where an outbox keeps its groups and jobs: in PostgreSQL, or in memory for tests. What is stored, for whom, and how a
 * delivery ends is decided outside it, so that both follow the same rules.
 */
export interface OutboxStorage<Tx extends StorageTransaction = StorageTransaction> {
  /** Without one, any handle will do as a transaction, and so will none. */
  readonly hasDatabase: boolean;
  /** Aborts when the storage stops, and its consumers must. */
  readonly stopSignal?: AbortSignal;

  /** Whether `transact` needs a connection of the user's, as on PGlite. */
  sharesConnections(): boolean;
  /** Call it before `canStoreIn`, outside every transaction. */
  prepare(): Promise<void>;
  /** Whether this handle is of a transaction that jobs can be stored in. */
  canStoreIn(handle: unknown): Promise<boolean>;

  /** Takes part in the user's transaction. */
  join(handle: unknown): Tx;
  /** Runs `work` in a transaction of its own. */
  transact(work: (tx: Tx) => Promise<void>): Promise<void>;
  /** The same for work that calls `markReceived`. */
  transactToReceive<T>(work: (tx: Tx) => Promise<T>): Promise<T>;
  /** The groups that subscribe to each of these types. It rejects if the transaction has ended. */
  subscribers(tx: Tx, types: readonly string[]): Promise<Map<string, Subscriber[]>>;
  hasCommitted(tx: Tx, earlierTransactionId: unknown): Promise<boolean>;
  insert(tx: Tx, queue: string, jobs: NewJob[]): Promise<void>;
  /** Returns the receipts that are new. Of several equal ones, that is the first. */
  markReceived(tx: Tx, receipts: readonly Receipt[]): Promise<Set<Receipt>>;

  /** Each id comes once. It rejects if the transaction has ended. */
  changeTimers(tx: Tx, changes: readonly TimerChange[]): Promise<void>;
  /** Earliest first. `after` is the last timer of the previous page. */
  dueTimers(limit: number, after: DueTimer | undefined): Promise<DueTimer[]>;
  /**
   * Replaces each timer by its jobs, unless it is being changed, or has changed since it was read. Returns the ids of those
   * that it has fired, or `undefined` if another process is firing.
   */
  fireTimers(timers: readonly FiredTimer[]): Promise<Set<string> | undefined>;

  /** Creates the group's queue or brings it up to date, and subscribes it. */
  declare(group: QueueSettings): Promise<void>;
  unsubscribe(queue: string, type: string): Promise<void>;
  /** The queues of the groups that subscribe to this type. */
  subscribedQueues(type: string): Promise<string[]>;
  openInbox(queue: string, keepSeconds: number): Promise<InboxMarks>;
  startWorker(settings: WorkerSettings): Promise<QueueWorker>;
  /** Deletes delivered jobs and old marks until the signal aborts. */
  cleanUp?(queue: string, marks: InboxMarks | undefined, signal: AbortSignal, report: ReportFailure): unknown;

  /** For `idle`, where the workers fetch nothing by themselves. */
  deliverDue?(signal: AbortSignal): Promise<unknown>;
  /** The queues with a job that is due or running, or with a timer that is due. */
  busyQueues(): Promise<string[]>;
  stats(): Promise<Record<string, GroupStats>>;
  /** This and the next reject for a queue that does not exist, since a misspelt group must not pass for a healthy one. */
  deadLetters(queue: string, page: { limit: number; after: string | undefined }): Promise<DeadLetter[]>;
  resolveDeadLetters(queue: string, ids: readonly string[], how: 'retry' | 'discard'): Promise<number>;
}

/** How long the receipt of an event keeps its repeats out. */
export const KEEP_RECEIPT_SECONDS = 7 * 24 * 3600;

/** Consumers poll each second, so a due event that nobody has taken for this long has no consumer. */
export const UNTAKEN_SECONDS = 5;

export function orderCannotChange({ queue, ordered }: QueueSettings): Error {
  return new Error(
    `The group of ${queue} exists with ordered: ${String(!ordered)}, which cannot change. ` +
      'Keep that setting, or start a group with another name.',
  );
}
