import { setImmediate, setTimeout } from 'node:timers/promises';
import type { JobResult } from 'pg-boss';
import type { ReportFailure } from '../../internal/print-failure.js';
import type { Ended } from './outcomes.js';

const RETRY_MS = 1000;

/**
 * The outcomes of one fetch. pg-boss would store them together, when the last job has ended. A crash would then cost
 * the finished jobs too, so each outcome is stored as it comes.
 */
export class Batch {
  readonly #size: number;
  readonly #write: (ended: readonly Ended[]) => Promise<void>;
  readonly #finish: (results: JobResult[]) => Promise<void>;
  readonly #report: ReportFailure;
  readonly #ended: Ended[] = [];
  /** The outcomes that share the next write. */
  readonly #unwritten: Ended[] = [];
  #writing = Promise.resolve();

  /** `finish` hands the batch back. pg-boss then completes the jobs in `results`, and fails any other that is still active. */
  constructor(
    size: number,
    write: (ended: readonly Ended[]) => Promise<void>,
    finish: (results: JobResult[]) => Promise<void>,
    report: ReportFailure,
  ) {
    this.#report = report;
    this.#size = size;
    this.#write = write;
    this.#finish = finish;
  }

  store(ended: Ended): Promise<void> {
    this.#ended.push(ended);
    if (this.#unwritten.push(ended) === 1)
      this.#writing = Promise.all([this.#writing, setImmediate()]).then(() => this.#flush());
    return this.#writing;
  }

  async #flush(): Promise<void> {
    const unwritten = this.#unwritten.splice(0);
    const isLast = this.#ended.length === this.#size;
    // Handing the batch back always costs a statement, which may as well complete the last jobs.
    if (!isLast || !unwritten.every(isCompleted)) await this.#writeUntilStored(unwritten);
    if (isLast)
      await this.#finish(
        this.#ended.filter(isCompleted).map(({ job }) => ({ id: job.id, status: 'completed' })),
      );
  }

  /** Giving up would leave the jobs for pg-boss to fail, also those that never ran. Its heartbeats keep them ours meanwhile. */
  async #writeUntilStored(unwritten: readonly Ended[]): Promise<void> {
    for (let tries = 1; ; tries++) {
      const held = unwritten.filter(({ job }) => !job.signal.aborted);
      try {
        await this.#write(held);
        return;
      } catch (error) {
        if (tries === 1)
          this.#report(
            `storing the outcome of ${held.length} ${held.length === 1 ? 'delivery' : 'deliveries'} failed, and will be tried again`,
            error,
          );
        await setTimeout(RETRY_MS);
      }
    }
  }
}

function isCompleted({ outcome }: Ended): boolean {
  return outcome.status === 'completed';
}
