import { AsyncLocalStorage } from 'node:async_hooks';
import { nextTurn } from '../../internal/real-timers.js';
import {
  Delivery,
  PAUSE_SECONDS,
  type Outcome,
  type Processor,
  type QueueWorker,
  type WorkerSettings,
} from '../../outbox/internals.js';
import type { MemoryJob } from './memory-queue.js';

const currentDelivery = new AsyncLocalStorage<Delivery>();

/** A consumer of a test outbox. It fetches nothing, and is given one job at a time. */
export class MemoryWorker implements QueueWorker {
  readonly group: WorkerSettings['group'];
  readonly report: WorkerSettings['report'];
  deliveries = 0;
  readonly #settings: WorkerSettings;
  readonly #onStop: () => void;
  #running: { delivery: Delivery; ended: Promise<void> } | undefined;
  #hasTimedOut = false;

  constructor(settings: WorkerSettings, onStop: () => void) {
    this.group = settings.group;
    this.report = settings.report;
    this.#settings = settings;
    this.#onStop = onStop;
  }

  /** Whether the caller is a handler that this worker is waiting for. */
  get isCaller(): boolean {
    return this.#running !== undefined && this.#running.delivery === currentDelivery.getStore();
  }

  async deliver(job: MemoryJob, now: number): Promise<Outcome> {
    const { group, processor, context } = this.#settings;
    const fetched = {
      id: job.id,
      data: job.data,
      attempt: job.attempts + 1,
      ageSeconds: (now - job.storedAt) / 1000,
      expireInSeconds: group.expireInSeconds,
      isCrashSuspect: false,
      wasDelayed: false,
      signal: new AbortController().signal,
    };
    const delivery = new Delivery(fetched, performance.now() + group.timeoutSeconds * 1000);
    this.deliveries++;
    job.state = 'running';
    delivery.enter('started');
    const marked: Processor = {
      concurrency: 1,
      process: () => currentDelivery.run(delivery, () => processor.process(delivery)),
    };
    // A later tick, so that the first handler finds `#running` set.
    const processing = Promise.resolve().then(() => delivery.process(marked, context));
    const ended = processing.then((outcome) => {
      delivery.end();
      const pauses = outcome.status === 'postponed' && delivery.pausesSlot;
      job.queue.storeOutcome(job, pauses ? { ...outcome, delaySeconds: PAUSE_SECONDS } : outcome, now);
    });
    this.#running = { delivery, ended };
    await ended;
    await delivery.released;
    this.#running = undefined;
    if (delivery.signal.aborted) {
      this.#hasTimedOut = true;
      // The unit of its inbox has yet to hear of the rollback.
      await nextTurn();
    }
    return processing;
  }

  /** Waits for what the handlers have published in memory. After a timeout it cannot, as that handler may never end. */
  async drain(): Promise<void> {
    if (!this.#hasTimedOut) await this.#settings.mux?.drain();
  }

  stop(): { ended: Promise<void>; stored: Promise<void> } {
    this.#onStop();
    const ended = Promise.resolve(this.#running?.ended);
    return { ended, stored: ended };
  }

  abort(reason: Error): void {
    if (this.#running?.delivery.phase !== 'ended') this.#running?.delivery.abort(reason);
  }
}
