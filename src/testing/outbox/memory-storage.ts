/* eslint-disable @typescript-eslint/require-await -- the interface is that of a database, and a failure must reject */
import type { DeadLetter, GroupStats } from '../../outbox/index.js';
import {
  groupNameOf,
  KEEP_RECEIPT_SECONDS,
  orderCannotChange,
  type DueTimer,
  type FiredTimer,
  type InboxMarks,
  type NewJob,
  type OutboxStorage,
  type QueueSettings,
  type Receipt,
  type Subscriber,
  type TimerChange,
  type WorkerSettings,
} from '../../outbox/internals.js';
import { MemoryQueue, oldestFirst, type MemoryJob } from './memory-queue.js';
import { earliestFirst, MemoryTimers } from './memory-timers.js';
import { MemoryTransaction } from './memory-transaction.js';
import { MemoryWorker } from './memory-worker.js';

/** The groups, jobs, timers and marks of a test outbox, and its clock. */
export class MemoryStorage implements OutboxStorage<MemoryTransaction> {
  readonly hasDatabase = false;
  /** In milliseconds. Only `advance` moves it. */
  now = Date.now();
  readonly workers = new Set<MemoryWorker>();
  readonly timers = new MemoryTimers();
  readonly deliverDue: (signal: AbortSignal) => Promise<unknown>;
  readonly #queues = new Map<string, MemoryQueue>();
  /** The inserts whose transaction was open when last asked. */
  #uncommitted: { tx: MemoryTransaction; apply: () => void }[] = [];
  /** Those of the inboxes, and the receipts. */
  readonly #marks = new Map<string, { tx: MemoryTransaction; expiresAt: number }>();

  constructor(deliverDue: MemoryStorage['deliverDue']) {
    this.deliverDue = deliverDue;
  }

  /** The committed jobs of all groups, oldest first. */
  jobs(): MemoryJob[] {
    this.#applyCommitted();
    return [...this.#queues.values()].flatMap(({ jobs }) => jobs).sort(oldestFirst);
  }

  workersOf({ settings }: MemoryQueue): MemoryWorker[] {
    return [...this.workers].filter(({ group }) => group.queue === settings.queue);
  }

  sharesConnections(): boolean {
    return false;
  }

  async prepare(): Promise<void> {}

  async canStoreIn(): Promise<boolean> {
    return true;
  }

  join(handle: unknown): MemoryTransaction {
    return MemoryTransaction.of(handle);
  }

  transact(work: (tx: MemoryTransaction) => Promise<void>): Promise<void> {
    return MemoryTransaction.run(work);
  }

  transactToReceive<T>(work: (tx: MemoryTransaction) => Promise<T>): Promise<T> {
    return MemoryTransaction.run(work);
  }

  async subscribers(tx: MemoryTransaction, types: readonly string[]): Promise<Map<string, Subscriber[]>> {
    const subscribersOf = (type: string): Subscriber[] =>
      this.#subscribedTo(type).map(({ queue, ordered }) => ({ queue, ordered, transactionId: tx }));
    return new Map(types.map((type) => [type, subscribersOf(type)]));
  }

  async hasCommitted(_: MemoryTransaction, earlier: unknown): Promise<boolean> {
    return (earlier as MemoryTransaction).state() === 'committed';
  }

  async insert(tx: MemoryTransaction, name: string, jobs: NewJob[]): Promise<void> {
    const queue = this.#queues.get(name) as MemoryQueue;
    const [{ settings }, { now }] = [queue, this];
    this.#uncommitted.push({ tx, apply: () => jobs.forEach((job) => queue.add(job, settings, now)) });
  }

  async markReceived(tx: MemoryTransaction, receipts: readonly Receipt[]): Promise<Set<Receipt>> {
    return new Set(receipts.filter((receipt) => this.#mark(tx, receipt, KEEP_RECEIPT_SECONDS)));
  }

  async changeTimers(tx: MemoryTransaction, changes: readonly TimerChange[]): Promise<void> {
    this.timers.change(tx, changes, this.now);
  }

  async dueTimers(limit: number, after: DueTimer | undefined): Promise<DueTimer[]> {
    const due = this.timers
      .due(this.now)
      .filter((timer) => !after || earliestFirst(timer, after) > 0)
      .slice(0, limit);
    return due.map((timer) => ({ ...timer, subscribers: this.#subscribedTo(timer.type) }));
  }

  async fireTimers(timers: readonly FiredTimer[]): Promise<Set<string>> {
    const fired = timers.filter(({ id, revision }) => this.timers.remove(id, revision));
    for (const { queue: name, ...job } of fired.flatMap(({ jobs }) => jobs)) {
      const queue = this.#queue(name);
      queue.add(job, queue.settings, this.now);
    }
    return new Set(fired.map(({ id }) => id));
  }

  async declare(group: QueueSettings): Promise<void> {
    const queue = this.#queues.get(group.queue) ?? new MemoryQueue(group);
    if (queue.settings.ordered !== group.ordered) throw orderCannotChange(group);
    queue.settings = group;
    for (const type of group.types) queue.types.add(type);
    this.#queues.set(group.queue, queue);
  }

  async unsubscribe(queue: string, type: string): Promise<void> {
    this.#queue(queue).types.delete(type);
  }

  async subscribedQueues(type: string): Promise<string[]> {
    return this.#subscribedTo(type).map(({ queue }) => queue);
  }

  async openInbox(queue: string, keepSeconds: number): Promise<InboxMarks> {
    return {
      mark: async (handle, event) =>
        this.#mark(this.join(handle), [queue, event], keepSeconds) ? {} : undefined,
    };
  }

  async startWorker(settings: WorkerSettings): Promise<MemoryWorker> {
    const worker: MemoryWorker = new MemoryWorker(settings, () => this.workers.delete(worker));
    this.workers.add(worker);
    return worker;
  }

  async busyQueues(): Promise<string[]> {
    const busy = this.jobs().filter((job) => job.state === 'running' || job.queue.isDue(job, this.now));
    const ofTimers = this.timers.due(this.now).flatMap(({ type }) => this.#subscribedTo(type));
    return [
      ...new Set([...busy.map(({ settings }) => settings), ...ofTimers].map(({ queue }) => queue)),
    ].sort();
  }

  async stats(): Promise<Record<string, GroupStats>> {
    this.#applyCommitted();
    const dueTimers = this.timers.due(this.now);
    return Object.fromEntries(
      [...this.#queues].map(([name, queue]) => [
        groupNameOf(name),
        queue.stats(this.now, this.workersOf(queue).length > 0, dueTimers),
      ]),
    );
  }

  async deadLetters(
    queue: string,
    page: { limit: number; after: string | undefined },
  ): Promise<DeadLetter[]> {
    return this.#queue(queue).deadLetters(page);
  }

  async resolveDeadLetters(queue: string, ids: readonly string[], how: 'retry' | 'discard'): Promise<number> {
    return this.#queue(queue).resolveDeadLetters(ids, how, this.now);
  }

  #queue(name: string): MemoryQueue {
    this.#applyCommitted();
    const queue = this.#queues.get(name);
    if (queue) return queue;
    throw new Error(`The group ${groupNameOf(name)} does not exist. Check its name, or start it first.`);
  }

  #subscribedTo(type: string): QueueSettings[] {
    return [...this.#queues.values()].filter(({ types }) => types.has(type)).map(({ settings }) => settings);
  }

  #applyCommitted(): void {
    for (const { tx, apply } of this.#uncommitted) if (tx.state() === 'committed') apply();
    this.#uncommitted = this.#uncommitted.filter(({ tx }) => tx.state() === 'open');
  }

  /** Returns whether the mark is new. */
  #mark(tx: MemoryTransaction, parts: readonly unknown[], keepSeconds: number): boolean {
    const key = JSON.stringify(parts);
    const earlier = this.#marks.get(key);
    if (earlier && !earlier.tx.hasFailed() && this.now <= earlier.expiresAt) return false;
    this.#marks.set(key, { tx, expiresAt: this.now + keepSeconds * 1000 });
    return true;
  }
}
