import { setTimeout as sleep } from 'node:timers/promises';
import type { Job } from './job.js';

/**
 * The phases of a delivery, in order. Only an inbox has `connecting`, `marking` and `committing`. A sender or a receiver
 * goes from `started` to `ended`.
 */
type Phase = 'queued' | 'started' | 'connecting' | 'marking' | 'handling' | 'committing' | 'ended';

const PAUSE_MS = 1000;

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

  /** Keeps the slot for a moment, so that an outage does not run through the backlog at full speed. */
  pause(): void {
    this.released = Promise.resolve(this.released).then(() => sleep(PAUSE_MS, false, { ref: false }));
  }

  end(): void {
    clearTimeout(this.#timer);
    this.phase = 'ended';
  }
}
