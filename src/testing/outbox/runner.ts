import { CascadeError } from '../../errors.js';
import { codeOf } from '../../internal/code-of.js';
import { nextTurn } from '../../internal/real-timers.js';
import { attributeOf, fromJobData, type OutboxInternals, type Outcome } from '../../outbox/internals.js';
import type { MemoryJob } from './memory-queue.js';
import type { MemoryStorage } from './memory-storage.js';
import type { MemoryWorker } from './memory-worker.js';

/** The longest chain of follow-up events at one moment. */
const MAX_ROUNDS = 1000;
/** A cycle that branches would fill the memory first. So after a few rounds, their size has a limit too. */
const FREE_ROUNDS = 5;
const MAX_GROWTH = 10_000;
/** A handler that schedules itself from `Date.now()` would move the clock no faster than real time. */
const MAX_STALE_DATES = 500;
const DELIVERIES_PER_TURN = 100;

/** Delivers the jobs of a test outbox one at a time, oldest first, and moves its clock. */
export class Runner {
  readonly #storage: MemoryStorage;
  readonly #hosts: OutboxInternals['hosts'];
  readonly #scheduler: OutboxInternals['scheduler'];
  /** The end of the latest run. It never rejects. */
  #latest: Promise<unknown> = Promise.resolve();
  #deliveries = 0;

  constructor(storage: MemoryStorage, { hosts, scheduler }: OutboxInternals) {
    this.#storage = storage;
    this.#hosts = hosts;
    this.#scheduler = scheduler;
  }

  /** Lets this much time pass. Returns the errors of the deliveries that failed. */
  advance(ms: number, caller: string, signal?: AbortSignal): Promise<unknown[]> {
    const storage = this.#storage;
    if ([...storage.workers].some(({ isCaller }) => isCaller))
      throw new Error(
        `${caller}() was called by a group's handler, and would wait for itself. Call it in the test.`,
      );
    const running = this.#latest.then(async () => {
      const end = storage.now + ms;
      const errors: unknown[] = [];
      storage.timers.staleDates = 0;
      for (;;) {
        await this.#settle(errors, caller, signal);
        if (storage.now === end) return errors;
        const latest = Math.min(storage.timers.nextTime(storage.now), end);
        storage.now = storage
          .jobs()
          .reduce((next, { dueAt }) => (dueAt > storage.now ? Math.min(next, dueAt) : next), latest);
      }
    });
    this.#latest = running.catch(() => undefined);
    return running;
  }

  /** While events are due, it waits for no timer, so a test can advance its fake timers right after the call. */
  async #settle(errors: unknown[], caller: string, signal: AbortSignal | undefined): Promise<void> {
    let firstSize: number | undefined;
    for (let round = 0; !signal?.aborted; round++) {
      let due = await this.#dueJobs();
      // A unit of work that nobody awaits may be about to commit.
      if (due.length === 0) due = await nextTurn().then(() => this.#dueJobs());
      if (due.length === 0) return;
      if (this.#storage.timers.staleDates > MAX_STALE_DATES) throw clockIsAhead(caller, due);
      firstSize ??= due.length;
      if (round > MAX_ROUNDS || (round > FREE_ROUNDS && due.length > firstSize + MAX_GROWTH))
        throw endlessChain(caller, due, round);
      await this.#deliverRound(errors, signal);
    }
  }

  /** First waits for the work in memory that may still store events, and fires the timers that are due. */
  async #dueJobs(): Promise<MemoryJob[]> {
    const storage = this.#storage;
    do {
      for (const each of [...storage.workers, ...this.#hosts]) await each.drain();
    } while ([...this.#hosts].some((host) => host.isStoring()));
    const [worker] = storage.workers;
    if (worker) await this.#scheduler.fireDue(worker.report);
    return storage.jobs().filter((job) => this.#isDeliverable(job));
  }

  /** Follow-up events are left for the next round. */
  async #deliverRound(errors: unknown[], signal: AbortSignal | undefined): Promise<void> {
    for (const job of this.#storage.jobs()) {
      // Again while it is due, for a retry with no delay.
      while (!signal?.aborted && this.#isDeliverable(job)) {
        const outcome = await this.#workerFor(job).deliver(job, this.#storage.now);
        if (isFailure(outcome)) errors.push(outcome.error);
        // Without it, the test's timeout could never fire.
        if (++this.#deliveries % DELIVERIES_PER_TURN === 0) await nextTurn();
      }
    }
  }

  #isDeliverable(job: MemoryJob): boolean {
    return job.queue.isDue(job, this.#storage.now) && this.#storage.workersOf(job.queue).length > 0;
  }

  /** A group's consumers take turns. Those that asked for the job's type come first. */
  #workerFor(job: MemoryJob): MemoryWorker {
    const all = this.#storage.workersOf(job.queue);
    const asking = all.length > 1 ? all.filter(({ group }) => group.types.includes(typeOf(job))) : all;
    return (asking.length > 0 ? asking : all).reduce((a, b) => (b.deliveries < a.deliveries ? b : a));
  }
}

const typeOf = ({ data }: MemoryJob): string => attributeOf(fromJobData(data), 'type') ?? '';

/** A job that waits for another process has not failed. */
function isFailure(outcome: Outcome): outcome is Outcome & { error: unknown } {
  if (outcome.status !== 'postponed') return outcome.status !== 'completed';
  return outcome.error !== undefined && codeOf(outcome.error) !== 'TYPEMUX_UNHANDLED_TYPE';
}

function clockIsAhead(caller: string, jobs: readonly MemoryJob[]): CascadeError {
  return new CascadeError(
    `${stillDelivering(caller, jobs)}, because handlers keep scheduling dates that ` +
      "the outbox's clock has reached. advance() does not move Date.now(). Use delaySeconds, or advance in steps and move your fake timers too.",
  );
}

function endlessChain(caller: string, jobs: readonly MemoryJob[], length: number): CascadeError {
  return new CascadeError(
    `${stillDelivering(caller, jobs)} after a chain of ${length} ` +
      'follow-up events. Give the handlers a condition under which they publish nothing.',
  );
}

function stillDelivering(caller: string, jobs: readonly MemoryJob[]): string {
  return `${caller}() was still delivering ${[...new Set(jobs.map(typeOf))].join(', ')}`;
}
