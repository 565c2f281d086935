import type { AsyncResource } from 'node:async_hooks';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { onAbort } from '../../internal/abort.js';
import { takenBack } from '../delivery/delivery-error.js';
import { Delivery, PAUSE_SECONDS, type Processor } from '../delivery/delivery.js';
import { postponed, type Job, type JobSource, type Outcome } from '../delivery/job.js';
import type { Group, QueueWorker } from '../storage.js';
import { EXPIRY_MARGIN_SECONDS } from './group.js';
import { Prefetch } from './prefetch.js';

/** While more outcomes than this wait for the database, nothing is fetched. */
const MAX_UNSTORED = 1000;

/** Keeps a group's slots busy. Every decision is made from the deliveries that it holds at that moment. */
export class Worker implements QueueWorker {
  readonly #source: JobSource;
  readonly #group: Group;
  readonly #processor: Processor;
  readonly #context: AsyncResource;
  readonly #prefetch: Prefetch | undefined;
  /** Every delivery, from its fetch until its outcome is stored. */
  readonly #held = new Set<Delivery>();
  readonly #queued: Delivery[] = [];
  /** The deliveries that have a slot, each with its outcome. */
  readonly #running = new Map<Delivery, Promise<Outcome>>();
  /** A job of the latest fetch that may have killed its process. It runs alone, so that it can take no other with it. */
  #suspect: Delivery | undefined;
  #state: 'idle' | 'fetching' | 'stopped' = 'idle';
  #queueTimer: NodeJS.Timeout | undefined;

  /** Fetches and deliveries run in `context`. They would otherwise inherit that of pg-boss, or of another job. */
  constructor(source: JobSource, group: Group, processor: Processor, context: AsyncResource) {
    this.#context = context;
    this.#source = source;
    this.#group = group;
    this.#processor = processor;
    this.#prefetch = group.ordered ? new Prefetch() : undefined;
  }

  async start(): Promise<void> {
    this.#state = 'fetching';
    await this.#fetch(this.#processor.concurrency);
  }

  wake(): void {
    this.#source.wake();
  }

  /** Puts back the jobs that have not begun. */
  stop(): { ended: Promise<unknown>; stored: Promise<void> } {
    this.#state = 'stopped';
    this.#putBackQueued();
    return { ended: Promise.all(this.#running.values()), stored: this.#source.close() };
  }

  abort(reason: Error): void {
    for (const delivery of this.#running.keys()) if (delivery.phase !== 'ended') delivery.abort(reason);
  }

  #fetch(limit: number): Promise<unknown> {
    const started = performance.now();
    const onJobs = (jobs: readonly Job[]): void => {
      this.#prefetch?.noteFetch(jobs, jobs.length === limit, performance.now() - started);
      if (this.#state === 'fetching') this.#state = 'idle';
      this.#accept(jobs);
    };
    return this.#context.runInAsyncScope(() => this.#source.fetch(limit, onJobs));
  }

  #accept(jobs: readonly Job[]): void {
    const now = performance.now();
    this.#suspect = undefined;
    for (const job of jobs) {
      const spareSeconds = job.expireInSeconds - this.#group.timeoutSeconds;
      const delivery = new Delivery(job, now + (spareSeconds - 1) * 1000);
      this.#held.add(delivery);
      // A job that was stored under a shorter timeout gets the new expiry when it is put back.
      if (this.#state === 'stopped' || spareSeconds < EXPIRY_MARGIN_SECONDS) this.#end(delivery, postponed());
      else if (!job.isCrashSuspect) this.#queued.push(delivery);
      else if (this.#suspect) this.#end(delivery, postponed());
      else this.#suspect = delivery;
    }
    if (this.#suspect) this.#queued.push(this.#suspect);
    this.#advance();
    clearTimeout(this.#queueTimer);
    const startBy = this.#queued.reduce((first, { startBy }) => Math.min(first, startBy), Infinity);
    if (startBy < Infinity) this.#queueTimer = setTimeout(() => this.#putBackQueued(), startBy - now).unref();
  }

  #advance(): void {
    while (this.#mayStart(this.#queued[0])) void this.#run(this.#queued.shift() as Delivery);
    if (this.#state === 'idle') void this.#fetchSoon();
  }

  #mayStart(next: Delivery | undefined): boolean {
    if (!next || this.#running.size >= this.#processor.concurrency) return false;
    return next !== this.#suspect || this.#held.size === 1;
  }

  async #fetchSoon(): Promise<void> {
    this.#state = 'fetching';
    // Handlers that end in this turn free their slots for the same fetch.
    await setImmediate();
    if ((this.#state as string) === 'stopped') return;
    const room = this.#room();
    if (room < 1) this.#state = 'idle';
    // It rejects once pg-boss is stopping. The running deliveries still end, and nothing more is fetched.
    else await this.#fetch(room).catch(() => undefined);
  }

  /** How many jobs to fetch now. */
  #room(): number {
    const { concurrency } = this.#processor;
    const prefetch = this.#prefetch?.size(concurrency) ?? 0;
    const busy = this.#running.size + this.#queued.length;
    if (this.#queued.length > prefetch / 2 || this.#held.size - busy > MAX_UNSTORED) return 0;
    const room = concurrency + prefetch - busy;
    // Where there was one suspect, there may be more, and each needs a fetch of its own.
    return this.#suspect ? Math.min(room, this.#suspect.phase === 'ended' ? 1 : 0) : room;
  }

  async #run(delivery: Delivery): Promise<void> {
    const started = performance.now();
    const { signal } = delivery.job;
    delivery.enter('started');
    if (signal.aborted) delivery.abort(takenBack());
    const removeAbortListener = onAbort(signal, () => delivery.abort(takenBack()));
    const processing = delivery.process(this.#processor, this.#context);
    this.#running.set(delivery, processing);
    const outcome = await processing;
    // The database can work on the next fetch while it stores this outcome. In an ordered group, that fetch needs it.
    if (!this.#group.ordered) this.#advance();
    this.#end(delivery, outcome);
    removeAbortListener?.();
    if (delivery.released) await delivery.released;
    if (delivery.pausesSlot) await sleep(PAUSE_SECONDS * 1000, undefined, { ref: false });
    this.#prefetch?.noteHandled(performance.now() - started);
    this.#running.delete(delivery);
    this.#advance();
  }

  #end(delivery: Delivery, outcome: Outcome): void {
    delivery.end();
    void this.#source.store(delivery.job, outcome).then(() => {
      this.#held.delete(delivery);
      this.#advance();
    });
  }

  #putBackQueued(): void {
    clearTimeout(this.#queueTimer);
    for (const delivery of this.#queued.splice(0)) this.#end(delivery, postponed());
  }
}
