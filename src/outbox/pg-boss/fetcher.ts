import type { JobResult } from 'pg-boss';
import { printFailure, type ReportFailure } from '../../internal/print-failure.js';
import type { Job, JobSource, Outcome } from '../delivery/job.js';
import type { QueueSettings } from '../storage.js';
import type { PgBossAdapter } from './adapter.js';
import { Batch } from './batch.js';
import { storeOutcomes, toJob, type BossJob } from './outcomes.js';

// NOTIFY signals new jobs only. Polling finds retries, and with NOTIFY on it would be 30 s apart.
const WORK_OPTIONS = {
  perJobResults: true,
  includeMetadata: true,
  pollingIntervalSeconds: 1,
  notifyPollingIntervalSeconds: 1,
} as const;

/**
 * Fetches a group's jobs. A pg-boss worker fetches nothing until its whole batch has ended, so each fetch gets a
 * worker of its own. pg-boss still does the heartbeats, NOTIFY and the graceful stop.
 */
export class Fetcher implements JobSource {
  readonly #adapter: PgBossAdapter;
  readonly #settings: QueueSettings;
  readonly #report: ReportFailure;
  readonly #fetched = new WeakMap<Job, { job: BossJob; batch: Batch }>();
  /** The id of the pg-boss worker that is waiting for jobs. */
  #waiting: Promise<string> | undefined;
  /** The pg-boss workers that fetch no more, until their batch has ended. */
  readonly #retiring = new Set<Promise<void>>();

  constructor(adapter: PgBossAdapter, settings: QueueSettings, report: ReportFailure = printFailure) {
    this.#report = report;
    this.#adapter = adapter;
    this.#settings = settings;
  }

  fetch(batchSize: number, onJobs: (jobs: readonly Job[]) => void): Promise<string> {
    const handle = (bossJobs: BossJob[]): Promise<JobResult[]> =>
      new Promise((resolve) => {
        this.#waiting = undefined;
        const retired = this.#retire(worker);
        const batch = new Batch(
          bossJobs.length,
          (ended) => storeOutcomes(this.#adapter, this.#settings, ended),
          (results) => (resolve(results), retired),
          this.#report,
        );
        onJobs(bossJobs.map((job) => this.#track(job, batch)));
      });
    const worker = this.#adapter.boss.work(this.#settings.queue, { ...WORK_OPTIONS, batchSize }, handle);
    return (this.#waiting = worker);
  }

  wake(): void {
    this.#waiting?.then((id) => this.#adapter.boss.notifyWorker(id)).catch(() => undefined);
  }

  async store(fetched: Job, outcome: Outcome): Promise<void> {
    const { job, batch } = this.#fetched.get(fetched) as { job: BossJob; batch: Batch };
    await batch.store({ job, outcome });
    // The next job of a key becomes available without a NOTIFY, and so does a retry with no delay.
    if (this.#settings.ordered || (outcome.status === 'failed' && job.retryDelay === 0)) this.wake();
  }

  async close(): Promise<void> {
    if (this.#waiting) void this.#retire(this.#waiting);
    await Promise.all(this.#retiring);
  }

  #track(job: BossJob, batch: Batch): Job {
    const fetched = toJob(job);
    this.#fetched.set(fetched, { job, batch });
    return fetched;
  }

  #retire(worker: Promise<string>): Promise<void> {
    const retiring = worker
      .then((id) => this.#adapter.boss.offWork(this.#settings.queue, { id, wait: true }))
      // pg-boss refuses a new worker once it is stopping.
      .catch(() => undefined)
      .then(() => void this.#retiring.delete(retiring));
    this.#retiring.add(retiring);
    return retiring;
  }
}
