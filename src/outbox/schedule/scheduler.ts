import { setTimeout } from 'node:timers/promises';
import type { ReportFailure } from '../../internal/print-failure.js';
import { createWarnOnce } from '../../internal/warn.js';
import type { OutboxOptions } from '../outbox.js';
import { nextJobId, withPartitionKey } from '../pg-boss/job-format.js';
import { jobFor } from '../pg-boss/jobs-by-queue.js';
import { fromTimerData, type TimerData } from '../pg-boss/timers/format.js';
import type { DueTimer, FiredTimer, OutboxStorage, QueueWorker } from '../storage.js';

/** With the second that a group of another process may take to poll, an event comes within two seconds of its time. */
const POLL_MS = 500;
/** A shorter failure, such as a restart of the database, is left to pg-boss to report. */
const FAILURES_BEFORE_REPORT = 10;
/** An event can be a megabyte. */
const BATCH_SIZE = 100;

type Workers = ReadonlyMap<QueueWorker, { readonly queue: string }>;

/** Turns each timer that is due into jobs for the groups that subscribe to its type. It needs no class for that. */
export class Scheduler {
  readonly #storage: OutboxStorage;
  readonly #options: Pick<OutboxOptions, 'registry' | 'onUnrouted'>;
  readonly #workers: Workers;
  readonly #warnOnce = createWarnOnce();
  #failures = 0;

  constructor(
    storage: OutboxStorage,
    options: Pick<OutboxOptions, 'registry' | 'onUnrouted'>,
    workers: Workers,
  ) {
    this.#storage = storage;
    this.#options = options;
    this.#workers = workers;
  }

  /** Runs beside a worker until the signal aborts. Of an outbox's workers, only the oldest looks for timers. */
  async poll(worker: QueueWorker, signal: AbortSignal, report: ReportFailure): Promise<void> {
    while (!signal.aborted) {
      const [oldest] = this.#workers.keys();
      if (worker === oldest) await this.fireDue(report, signal);
      await setTimeout(POLL_MS, undefined, { signal, ref: false }).catch(() => undefined);
    }
  }

  /** It never rejects. A timer that could not be fired stays, and a lasting failure is reported once. */
  async fireDue(report: ReportFailure, signal?: AbortSignal): Promise<void> {
    try {
      // In pages, so that the timers which open transactions have locked do not hold up the later ones.
      let last = await this.#fireBatch(undefined, report);
      while (last && !signal?.aborted) last = await this.#fireBatch(last, report);
      this.#failures = 0;
    } catch (error) {
      if (++this.#failures === FAILURES_BEFORE_REPORT)
        report('firing scheduled events keeps failing, and will be tried again', error);
    }
  }

  /** Returns the last timer of the batch, if there may be more to fire. */
  async #fireBatch(after: DueTimer | undefined, report: ReportFailure): Promise<DueTimer | undefined> {
    const due = await this.#storage.dueTimers(BATCH_SIZE, after);
    const ids = due.length > 0 && (await this.#storage.fireTimers(due.map(route)));
    if (!ids) return undefined;
    const fired = due.filter(({ id }) => ids.has(id));
    const queues = new Set(fired.flatMap(({ subscribers }) => subscribers.map(({ queue }) => queue)));
    for (const [worker, { queue }] of this.#workers) if (queues.has(queue)) worker.wake?.();
    for (const { subscribers, data } of fired)
      if (subscribers.length === 0) void this.#reportUnrouted(fromTimerData(data), report);
    return due[BATCH_SIZE - 1];
  }

  async #reportUnrouted({ type, text }: TimerData, report: ReportFailure): Promise<void> {
    const { registry, onUnrouted } = this.#options;
    const event = onUnrouted && (await registry.decodeStored(text).catch(() => undefined));
    const what = `a scheduled ${type} was due, but no group subscribes to it`;
    try {
      if (event) await onUnrouted(event);
      else
        this.#warnOnce(
          'TYPEMUX_UNROUTED',
          `In the outbox, ${what}, so it was dropped. Handle it in a group.`,
        );
    } catch (error) {
      report(`${what}, and onUnrouted failed`, error);
    }
  }
}

function route({ id, revision, data, subscribers }: DueTimer): FiredTimer {
  const { text, hasValues, context, orderKey: key } = fromTimerData(data);
  const keyedText = key === undefined ? text : withPartitionKey(text, key);
  const event = { id: nextJobId(), text, keyedText, hasValues, key, context, subscribers };
  return { id, revision, jobs: subscribers.map((each) => ({ queue: each.queue, ...jobFor(each, event) })) };
}
