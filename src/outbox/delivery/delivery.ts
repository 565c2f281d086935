import type { AsyncResource } from 'node:async_hooks';
import type { Job, Outcome } from './job.js';

/**
 * The phases of a delivery, in order. Only an inbox has `connecting`, `marking` and `committing`. A sender or a receiver
 * goes from `started` to `ended`.
 */
type Phase = 'queued' | 'started' | 'connecting' | 'marking' | 'handling' | 'committing' | 'ended';

export const PAUSE_SECONDS = 1;

export interface Processor {
  /** How many deliveries may run now. */
  readonly concurrency: number;
  /** A rejection counts as a failed attempt. */
  process(delivery: Delivery): Promise<Outcome>;
}

/** All that a consumer knows of one job, from its fetch to its outcome. */
export class Delivery {
  readonly job: Job;
  /** If the handlers start later, the job could be taken back before their timeout. */
  readonly startBy: number;
  phase: Phase = 'queued';
  /** Set once the job is decoded. */
  event: object | undefined;
  /** The delivery keeps its slot until this resolves. For an inbox, it tells whether the transaction committed. */
  released: Promise<boolean> | undefined;
  /** Whether it keeps the slot for `PAUSE_SECONDS` more, so that an outage does not run through the backlog at full speed. */
  pausesSlot = false;
  readonly #controller = new AbortController();
  #timer: NodeJS.Timeout | undefined;

  constructor(job: Job, startBy: number) {
    this.job = job;
    this.startBy = startBy;
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Moves on, unless the delivery was aborted. Its phase then still tells where that happened. */
  enter(phase: Phase): void {
    this.signal.throwIfAborted();
    this.phase = phase;
  }

  /** Replaces the running timer. */
  abortAfter(ms: number, reason: () => Error): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.abort(reason()), Math.max(ms, 0));
  }

  abort(reason: Error): void {
    this.#controller.abort(reason);
  }

  process(processor: Processor, context: AsyncResource): Promise<Outcome> {
    return context
      .runInAsyncScope(() => processor.process(this))
      .catch((error: unknown): Outcome => ({ status: 'failed', error }));
  }

  end(): void {
    clearTimeout(this.#timer);
    this.phase = 'ended';
  }
}
