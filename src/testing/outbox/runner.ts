import { CascadeError } from '../../errors.js';
import { codeOf } from '../../internal/code-of.js';
import { nextTurn } from '../../internal/real-timers.js';
import { attributeOf, fromJobData, type Outcome, type PublishingHost } from '../../outbox/internals.js';
import type { MemoryJob } from './memory-queue.js';
import type { MemoryStorage } from './memory-storage.js';
import type { MemoryWorker } from './memory-worker.js';

/** The longest chain of follow-up events at one moment. */
const MAX_ROUNDS = 1000;

/** Delivers the jobs of a test outbox one at a time, oldest first, and moves its clock. */
export class Runner {
  readonly #storage: MemoryStorage;
  readonly #hosts: ReadonlySet<PublishingHost>;
  /** The end of the latest run, while there is one. It never rejects. */
  #latest: Promise<unknown> | undefined;
  #deliveries = 0;

  constructor(storage: MemoryStorage, hosts: ReadonlySet<PublishingHost>) {
    this.#storage = storage;
    this.#hosts = hosts;
  }

  /** Lets this much time pass. Returns the errors of the deliveries that failed. */
  advance(ms: number, caller: string): Promise<unknown[]> {
    const storage = this.#storage;
    if ([...storage.workers].some(({ isCaller }) => isCaller))
      throw new Error(
        `${caller}() was called by a group's handler, and would wait for itself. Call it in the test.`,
      );
    return this.#inTurn(async () => {
      const end = storage.now + ms;
      const errors: unknown[] = [];
      for (;;) {
        await this.#settle(errors, caller);
        if (storage.now === end) return errors;
        storage.now = storage
          .jobs()
          .reduce((next, { dueAt }) => (dueAt > storage.now ? Math.min(next, dueAt) : next), end);
      }
    });
  }

  /** For `idle`, which wakes the workers until nothing is due. */
  async wake(): Promise<void> {
    if (!this.#latest) await this.#inTurn(() => this.#deliverDue([]));
  }

  #inTurn<T>(run: () => Promise<T>): Promise<T> {
    const result = Promise.resolve(this.#latest).then(run);
    const leave = (): void => {
      if (this.#latest === ended) this.#latest = undefined;
    };
    const ended = (this.#latest = result.then(leave, leave));
    return result;
  }

  async #settle(errors: unknown[], caller: string): Promise<void> {
    for (let round = 0; ; round++) {
      await this.#drain();
      const delivered = await this.#deliverDue(errors);
      if (delivered.length === 0) return;
      if (round === MAX_ROUNDS) throw endlessChain(caller, delivered);
    }
  }

  /** Waits for the work in memory that may still store events. */
  async #drain(): Promise<void> {
    do {
      await nextTurn();
      for (const each of [...this.#storage.workers, ...this.#hosts]) await each.drain();
    } while ([...this.#hosts].some((host) => host.isStoring()));
  }

  /** Returns the jobs that it has delivered. Their follow-ups are left for the next call. */
  async #deliverDue(errors: unknown[]): Promise<MemoryJob[]> {
    const storage = this.#storage;
    const delivered: MemoryJob[] = [];
    for (const job of storage.jobs()) {
      // Again while it is due, for a retry with no delay.
      for (let worker; job.queue.isDue(job, storage.now) && (worker = this.#workerFor(job));) {
        const outcome = await worker.deliver(job, storage.now);
        if (isFailure(outcome)) errors.push(outcome.error);
        delivered.push(job);
        // Without it, the test's timeout could never fire.
        await nextTurn();
      }
    }
    return delivered;
  }

  /** A group's consumers take turns. Those that asked for the job's type come first. */
  #workerFor(job: MemoryJob): MemoryWorker | undefined {
    const all = this.#storage.workersOf(job.queue);
    if (all.length < 2) return all[0];
    const type = typeOf(job);
    const asking = all.filter(({ group }) => group.types.includes(type));
    return asking[this.#deliveries++ % asking.length] ?? all[0];
  }
}

const typeOf = ({ data }: MemoryJob): string => attributeOf(fromJobData(data), 'type') ?? '';

/** A job that waits for another process has not failed. */
function isFailure(outcome: Outcome): outcome is Outcome & { error: unknown } {
  if (outcome.status !== 'postponed') return outcome.status !== 'completed';
  return outcome.error !== undefined && codeOf(outcome.error) !== 'TYPEMUX_UNHANDLED_TYPE';
}

function endlessChain(caller: string, jobs: readonly MemoryJob[]): CascadeError {
  return new CascadeError(
    `${caller}() was still delivering ${[...new Set(jobs.map(typeOf))].join(', ')} after a chain of ${MAX_ROUNDS} ` +
      'follow-up events. Give the handlers a condition under which they publish nothing.',
  );
}
