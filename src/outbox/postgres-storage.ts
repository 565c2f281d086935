import type { ReportFailure } from '../internal/print-failure.js';
import { adapt, type NameStatement, type Transaction } from '../transactions/internals.js';
import { readStats } from './admin/stats.js';
import { runCleanup } from './consume/cleanup.js';
import { Worker } from './consume/worker.js';
import { InboxTable } from './inbox/inbox-table.js';
import { ReceivedTable } from './inbox/received-table.js';
import type { DeadLetter, GroupStats, OutboxOptions } from './outbox.js';
import type { PgBossAdapter } from './pg-boss/adapter.js';
import { busyQueues } from './pg-boss/counts.js';
import { DatabaseIdentity } from './pg-boss/database-identity.js';
import { Fetcher } from './pg-boss/fetcher.js';
import { declareQueue, subscribedQueues, unsubscribe } from './pg-boss/queues.js';
import { createStatementNames } from './pg-boss/statement-names.js';
import { listDeadLetters, resolveEvents, type Page } from './pg-boss/stored-events.js';
import { readSubscriptions } from './pg-boss/subscriptions.js';
import { changeTimers } from './pg-boss/timers/change.js';
import { fireTimers, readDueTimers } from './pg-boss/timers/fire.js';
import type {
  DueTimer,
  FiredTimer,
  InboxMarks,
  NewJob,
  OutboxStorage,
  QueueSettings,
  QueueWorker,
  Receipt,
  Subscriber,
  TimerChange,
  WorkerSettings,
} from './storage.js';

/** Keeps jobs in the tables of pg-boss, and marks in the schema `typemux`. */
export class PostgresStorage implements OutboxStorage<Transaction> {
  readonly hasDatabase = true;
  readonly #adapter: PgBossAdapter;
  readonly #transaction: OutboxOptions['transaction'];
  readonly #identity: DatabaseIdentity;
  readonly #nameStatement: NameStatement | undefined;
  readonly received: ReceivedTable;

  constructor(
    adapter: PgBossAdapter,
    { transaction, preparedStatements }: Pick<OutboxOptions, 'transaction' | 'preparedStatements'>,
  ) {
    this.#adapter = adapter;
    this.#transaction = transaction;
    this.#identity = new DatabaseIdentity(adapter);
    this.#nameStatement = preparedStatements ? createStatementNames() : undefined;
    this.received = new ReceivedTable(adapter, transaction);
  }

  get stopSignal(): AbortSignal {
    return this.#adapter.stopSignal;
  }

  sharesConnections(): boolean {
    return !this.#adapter.canBeginTransaction;
  }

  prepare(): Promise<void> {
    return this.#identity.refresh();
  }

  canStoreIn(handle: unknown): Promise<boolean> {
    return this.#identity.canStoreIn(handle);
  }

  join(handle: unknown): Transaction {
    return adapt(handle, this.#nameStatement);
  }

  /** That of pg-boss comes first, because the caller may hold the pool's last connection. */
  async transact(work: (tx: Transaction) => Promise<void>): Promise<void> {
    const transaction = this.#transaction;
    if (transaction && this.sharesConnections()) await transaction((tx) => work(this.join(tx)));
    else await this.#adapter.atomically(work);
  }

  transactToReceive<T>(work: (tx: Transaction) => Promise<T>): Promise<T> {
    return this.received.transact(work);
  }

  subscribers(tx: Transaction, types: readonly string[]): Promise<Map<string, Subscriber[]>> {
    return readSubscriptions(this.#adapter, tx, types);
  }

  async hasCommitted(tx: Transaction, id: unknown): Promise<boolean> {
    const committed = "select 1 as one where txid_status($1::text::bigint) = 'committed'";
    return (await tx.executeSql(committed, [id])).rows.length > 0;
  }

  insert(tx: Transaction, queue: string, jobs: NewJob[]): Promise<void> {
    return this.#adapter.insert(queue, jobs, tx);
  }

  markReceived(tx: Transaction, receipts: readonly Receipt[]): Promise<Set<Receipt>> {
    return this.received.mark(tx, receipts);
  }

  changeTimers(tx: Transaction, changes: readonly TimerChange[]): Promise<void> {
    return changeTimers(this.#adapter, tx, changes);
  }

  dueTimers(limit: number, after: DueTimer | undefined): Promise<DueTimer[]> {
    return readDueTimers(this.#adapter, limit, after);
  }

  fireTimers(timers: readonly FiredTimer[]): Promise<Set<string> | undefined> {
    return fireTimers(this.#adapter, timers);
  }

  declare(group: QueueSettings): Promise<void> {
    return declareQueue(this.#adapter, group);
  }

  unsubscribe(queue: string, type: string): Promise<void> {
    return unsubscribe(this.#adapter, queue, type);
  }

  subscribedQueues(type: string): Promise<string[]> {
    return subscribedQueues(this.#adapter, type);
  }

  openInbox(queue: string, keepSeconds: number): Promise<InboxMarks> {
    return InboxTable.open(this.#adapter, queue, keepSeconds);
  }

  async startWorker({ group, processor, context, report }: WorkerSettings): Promise<QueueWorker> {
    const worker = new Worker(new Fetcher(this.#adapter, group, report), group, processor, context);
    await worker.start();
    return worker;
  }

  cleanUp(queue: string, marks: InboxMarks | undefined, signal: AbortSignal, report: ReportFailure): unknown {
    return runCleanup(this.#adapter, queue, marks, signal, report);
  }

  busyQueues(): Promise<string[]> {
    return busyQueues(this.#adapter);
  }

  stats(): Promise<Record<string, GroupStats>> {
    return readStats(this.#adapter);
  }

  async deadLetters(queue: string, page: Page): Promise<DeadLetter[]> {
    await this.#adapter.cache(queue);
    return listDeadLetters(this.#adapter, queue, page);
  }

  async resolveDeadLetters(queue: string, ids: readonly string[], how: 'retry' | 'discard'): Promise<number> {
    await this.#adapter.cache(queue);
    return resolveEvents(this.#adapter, queue, ids, how);
  }
}
