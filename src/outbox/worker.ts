import { AsyncResource } from 'node:async_hooks';
import { setImmediate } from 'node:timers/promises';
import { Queue } from '../internal/queue.js';
import { EXPIRY_MARGIN_SECONDS, type Group } from './group.js';
import { JobBatch } from './job-batch.js';
import { isCrashSuspect, postponed, type Job, type Outcome } from './outcome.js';
import type { PgBossAdapter } from './pg-boss-adapter.js';
import { Prefetch } from './prefetch.js';

export interface Processor {
  /** How many jobs may run now. */
  readonly concurrency: number;
  /** Never rejects. The job keeps its slot until `released`, which may be later than its outcome. */
  process(
    job: Job,
    maxWaitMs: number,
  ): Promise<{ outcome: Outcome; released?: Promise<unknown> | undefined }>;
}

interface Task {
  readonly job: Job;
  readonly batch: JobBatch;
  /** If it starts later, pg-boss could take the job back before its timeout. */
  readonly startBy: number;
}

/** An empty async context. Otherwise a delivery would inherit that of a request, of pg-boss or of another job. */
const rootContext = new AsyncResource('typemux.outbox');

// NOTIFY signals new jobs only. Polling finds retries, and with NOTIFY on it would be 30 s apart.
const WORK_OPTIONS = {
  perJobResults: true,
  includeMetadata: true,
  pollingIntervalSeconds: 1,
  notifyPollingIntervalSeconds: 1,
} as const;

/**
 * Keeps a group's slots busy. A pg-boss worker fetches nothing until its whole batch has ended, so each fetch gets a
 * worker of its own, as large as the free slots. pg-boss still does the heartbeats, NOTIFY and the graceful stop.
 */
export class Worker {
  readonly #adapter: PgBossAdapter;
  readonly #group: Group;
  readonly #processor: Processor;
  readonly #prefetch: Prefetch | undefined;
  readonly #queued = new Queue<Task>();
  readonly #retiring = new Set<Promise<void>>();
  /** The pg-boss worker that is waiting for jobs. */
  #fetcher: Promise<string> | undefined;
  /** A job that may have killed its process. It runs alone, so that it can take no other job with it. */
  #suspect: Task | undefined;
  #isSuspectRunning = false;
  #sawSuspect = false;
  #running = 0;
  #unstored = 0;
  #isFetchScheduled = false;
  #queueTimer: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(adapter: PgBossAdapter, group: Group, processor: Processor) {
    this.#adapter = adapter;
    this.#group = group;
    this.#processor = processor;
    this.#prefetch = group.ordered ? new Prefetch() : undefined;
  }

  async start(): Promise<void> {
    await rootContext.runInAsyncScope(() => this.#fetch(this.#processor.concurrency));
  }

  /** Fetches now, instead of at the next poll. */
  wake(): void {
    this.#fetcher?.then((id) => this.#adapter.boss.notifyWorker(id)).catch(() => undefined);
  }

  /** Returns the jobs that have not begun, and waits for the others. */
  async stop(): Promise<void> {
    this.#stopped = true;
    this.#returnQueued();
    if (this.#fetcher) this.#retire(this.#fetcher);
    while (this.#retiring.size > 0) await Promise.all(this.#retiring);
  }

  #fetch(batchSize: number): Promise<string> {
    const started = performance.now();
    const fetcher = this.#adapter.boss.work(
      this.#group.queue,
      { ...WORK_OPTIONS, batchSize },
      (jobs: Job[]) => {
        this.#fetcher = undefined;
        this.#prefetch?.noteFetch(jobs, jobs.length === batchSize, performance.now() - started);
        const batch = new JobBatch(this.#adapter, this.#group, jobs.length, (count) => this.#onStored(count));
        this.#retire(fetcher, () => this.#onStored(batch.unstored));
        this.#accept(jobs, batch);
        return batch.results;
      },
    );
    return (this.#fetcher = fetcher);
  }

  #retire(fetcher: Promise<string>, onRetired?: () => void): void {
    const retiring = fetcher
      .then(
        (id) => this.#adapter.boss.offWork(this.#group.queue, { id, wait: true }),
        () => undefined,
      )
      .then(() => {
        this.#retiring.delete(retiring);
        onRetired?.();
      });
    this.#retiring.add(retiring);
  }

  #accept(jobs: readonly Job[], batch: JobBatch): void {
    const now = performance.now();
    this.#unstored += jobs.length;
    this.#sawSuspect = jobs.some(isCrashSuspect);
    for (const job of jobs) {
      const spareSeconds = job.expireInSeconds - this.#group.timeoutSeconds;
      const task = { job, batch, startBy: now + (spareSeconds - 1) * 1000 };
      // A job that was stored under a shorter timeout gets the new expiry when it is postponed.
      if (this.#stopped || spareSeconds < EXPIRY_MARGIN_SECONDS) batch.end(job, postponed());
      else if (!isCrashSuspect(job)) this.#queued.push(task);
      else if (this.#suspect) batch.end(job, postponed());
      else this.#suspect = task;
    }
    this.#advance();
    clearTimeout(this.#queueTimer);
    const startBy = (this.#queued.first ?? this.#suspect)?.startBy;
    if (startBy !== undefined)
      this.#queueTimer = setTimeout(() => this.#returnQueued(), startBy - now).unref();
  }

  #advance(): void {
    while (this.#queued.size > 0 && this.#running < this.#processor.concurrency)
      void this.#run(this.#queued.shift() as Task);
    if (this.#suspect && this.#unstored === 1) {
      const suspect = this.#suspect;
      this.#suspect = undefined;
      this.#isSuspectRunning = true;
      void this.#run(suspect);
    }
    if (!this.#fetcher && !this.#isFetchScheduled) void this.#scheduleFetch();
  }

  async #scheduleFetch(): Promise<void> {
    // Handlers that end in this turn free their slots for the same fetch.
    this.#isFetchScheduled = true;
    await setImmediate();
    this.#isFetchScheduled = false;
    if (this.#stopped || this.#suspect || this.#isSuspectRunning) return;
    const { concurrency } = this.#processor;
    const prefetch = this.#prefetch?.size(concurrency) ?? 0;
    const room = concurrency + prefetch - this.#running - this.#queued.size;
    if (room < 1 || this.#queued.size > prefetch / 2) return;
    // It rejects once pg-boss is stopping. The running jobs still end, and nothing more is fetched.
    await this.#fetch(this.#sawSuspect ? 1 : room).catch(() => undefined);
  }

  async #run({ job, batch, startBy }: Task): Promise<void> {
    const started = performance.now();
    this.#running++;
    const { outcome, released } = await rootContext.runInAsyncScope(() =>
      this.#processor.process(job, startBy - started),
    );
    this.#prefetch?.noteHandled(performance.now() - started);
    // The database can work on the next fetch meanwhile. In an ordered group, that fetch needs this outcome.
    batch.end(job, outcome, !this.#stopped && !this.#group.ordered);
    this.#isSuspectRunning = false;
    if (released) {
      this.#advance();
      await released;
    }
    this.#running--;
    this.#advance();
  }

  #onStored(count: number): void {
    this.#unstored -= count;
    // The next job of a key becomes available without a NOTIFY.
    if (this.#group.ordered) this.wake();
    this.#advance();
  }

  #returnQueued(): void {
    clearTimeout(this.#queueTimer);
    for (const { job, batch } of [...this.#queued.take(), ...(this.#suspect ? [this.#suspect] : [])])
      batch.end(job, postponed());
    this.#suspect = undefined;
  }
}
