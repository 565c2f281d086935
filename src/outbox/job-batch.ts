import type { JobResult } from 'pg-boss';
import type { Group } from './group.js';
import { failureOutput, storeOutcome, type Job, type Outcome } from './outcome.js';
import type { PgBossAdapter } from './pg-boss-adapter.js';

/**
 * The jobs of one fetch. pg-boss would store their outcomes together, when the last has ended. A crash would then cost
 * the finished jobs too, so each outcome is stored as it comes.
 */
export class JobBatch {
  /** For pg-boss, once every job has ended. It ignores the results that are already stored. */
  readonly results: Promise<JobResult[]>;
  readonly #adapter: PgBossAdapter;
  readonly #group: Group;
  readonly #size: number;
  readonly #onStored: (count: number) => void;
  readonly #ended: JobResult[] = [];
  readonly #writes: Promise<unknown>[] = [];
  #completed: Job[] = [];
  #storedEarly = 0;
  #resolve!: (results: JobResult[]) => void;

  constructor(adapter: PgBossAdapter, group: Group, size: number, onStored: (count: number) => void) {
    this.#adapter = adapter;
    this.#group = group;
    this.#size = size;
    this.#onStored = onStored;
    this.results = new Promise((resolve) => (this.#resolve = resolve));
  }

  /** How many outcomes are left for pg-boss to store. */
  get unstored(): number {
    return this.#size - this.#storedEarly;
  }

  /** With `fetchFirst`, the last outcome is stored later in this turn, after the worker has sent its next fetch. */
  end(job: Job, outcome: Outcome, fetchFirst = false): void {
    const { id } = job;
    if (outcome.status === 'completed') {
      this.#ended.push({ id, status: 'completed' });
      // Jobs that end in the same turn share one statement.
      if (this.#completed.push(job) === 1) setImmediate(() => this.#storeCompleted());
    } else {
      const error = 'error' in outcome ? outcome.error : new Error('The job could not be postponed.');
      this.#ended.push({
        id,
        status: outcome.status === 'deadletter' ? 'deadletter' : 'failed',
        output: failureOutput(job, error),
      });
      this.#write(storeOutcome(this.#adapter, this.#group, job, outcome), 1);
    }
    if (this.#ended.length < this.#size) return;
    this.#completed = [];
    if (fetchFirst) setImmediate(() => void this.#finish());
    else void this.#finish();
  }

  async #finish(): Promise<void> {
    await Promise.all(this.#writes);
    this.#resolve(this.#ended);
  }

  #storeCompleted(): void {
    const jobs = this.#completed.splice(0);
    if (jobs.length > 0) this.#write(this.#adapter.boss.complete(this.#group.queue, jobs), jobs.length);
  }

  #write(writing: Promise<unknown>, count: number): void {
    const onWritten = (): void => {
      this.#storedEarly += count;
      this.#onStored(count);
    };
    // After a failure, pg-boss stores the outcome from `results`, and reports it if that fails too.
    this.#writes.push(writing.then(onWritten, () => undefined));
  }
}
