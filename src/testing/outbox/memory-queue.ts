import type { DeadLetter, GroupStats } from '../../outbox/index.js';
import {
  attributeOf,
  fromJobData,
  retryDelay,
  toCause,
  UNTAKEN_SECONDS,
  type NewJob,
  type Outcome,
  type QueueSettings,
} from '../../outbox/internals.js';
import type { MemoryTimer } from './memory-timers.js';

/** Times are in milliseconds, on the test outbox's clock. */
export interface MemoryJob extends NewJob {
  readonly queue: MemoryQueue;
  /** Those of its group when it was stored. */
  readonly settings: QueueSettings;
  readonly storedAt: number;
  state: 'new' | 'running' | 'waiting' | 'dead';
  /** For a dead letter: when it became one. */
  dueAt: number;
  attempts: number;
  retriesLeft: number;
  retriesUsed: number;
  cause?: DeadLetter['cause'];
}

/** One group's subscriptions and committed jobs. */
export class MemoryQueue {
  readonly types = new Set<string>();
  readonly #jobs = new Map<string, MemoryJob>();
  /** In an ordered group: the jobs of each key. Only the first may be delivered. */
  readonly #byKey = new Map<string | undefined, MemoryJob[]>();

  constructor(public settings: QueueSettings) {}

  get jobs(): MemoryJob[] {
    return [...this.#jobs.values()];
  }

  add(added: NewJob, settings: QueueSettings, now: number): void {
    const counts = { attempts: 0, retriesLeft: settings.retries, retriesUsed: 0 };
    const job: MemoryJob = {
      ...added,
      ...counts,
      queue: this,
      settings,
      state: 'new',
      storedAt: now,
      dueAt: now,
    };
    this.#jobs.set(job.id, job);
    if (job.singletonKey === undefined) return;
    const ofKey = this.#byKey.get(job.singletonKey) ?? [];
    // A transaction may commit after a later one. Its jobs still go behind one that has been tried.
    ofKey.splice(ofKey.findLastIndex(({ id, state }) => id < job.id || state !== 'new') + 1, 0, job);
    this.#byKey.set(job.singletonKey, ofKey);
  }

  isDue(job: MemoryJob, now: number): boolean {
    const isWaiting = this.#jobs.has(job.id) && (job.state === 'new' || job.state === 'waiting');
    return isWaiting && job.dueAt <= now && (this.#byKey.get(job.singletonKey)?.[0] ?? job) === job;
  }

  storeOutcome(job: MemoryJob, outcome: Outcome, now: number): void {
    if (outcome.status === 'completed') return this.#remove(job);
    if (outcome.status === 'postponed') {
      if (outcome.error !== undefined) job.cause = toCause(outcome.error);
      job.state = 'waiting';
      job.dueAt = now + outcome.delaySeconds * 1000;
      return;
    }
    const { retryDelaySeconds: delaySeconds, maxRetryDelaySeconds: maxDelaySeconds } = job.settings;
    // With no jitter, a retry comes at the earliest moment at which it could in production.
    const delay = retryDelay(outcome, { ...job, delaySeconds, maxDelaySeconds }, 0);
    job.cause = toCause(outcome.error);
    job.state = delay === undefined ? 'dead' : 'waiting';
    job.dueAt = now + (delay ?? 0) * 1000;
    job.attempts++;
    job.retriesLeft--;
    job.retriesUsed++;
  }

  stats(now: number, hasConsumer: boolean, dueTimers: readonly MemoryTimer[]): GroupStats {
    const backlog = this.jobs.filter(({ state }) => state !== 'dead');
    const failing = backlog.filter(({ cause }) => cause).length;
    const overdue = dueTimers.filter(({ type }) => this.types.has(type)).map(({ dueAt }) => dueAt);
    const untaken = now - UNTAKEN_SECONDS * 1000;
    const unconsumed =
      !hasConsumer &&
      (backlog.some((job) => this.isDue(job, untaken)) || overdue.some((time) => time <= untaken));
    const times = [...backlog.map(({ storedAt }) => storedAt), ...overdue];
    return {
      backlog: times.length,
      deadLetters: this.#jobs.size - backlog.length,
      oldestSeconds: times.reduce((oldest, time) => Math.max(oldest, now - time), 0) / 1000,
      ...(failing > 0 && { failing }),
      ...(unconsumed && { unconsumed }),
    };
  }

  deadLetters({ limit, after = '' }: { limit: number; after: string | undefined }): DeadLetter[] {
    const dead = this.jobs.filter(({ id, state }) => state === 'dead' && id > after.toLowerCase());
    return dead
      .sort(oldestFirst)
      .slice(0, limit)
      .map(({ id, data, cause, attempts, dueAt, singletonKey }) => {
        const event = fromJobData(data);
        const ofKey = this.#byKey.get(singletonKey);
        const key = ofKey && attributeOf(event, 'partitionkey');
        return {
          id,
          event,
          cause: JSON.parse(JSON.stringify(cause)) as DeadLetter['cause'],
          attempts,
          failedAt: new Date(dueAt),
          ...(key && { key }),
          ...(ofKey && { waitingBehind: ofKey.length - 1 }),
        };
      });
  }

  resolveDeadLetters(ids: readonly string[], how: 'retry' | 'discard', now: number): number {
    const wanted = new Set(ids.map((id) => id.toLowerCase()));
    const dead = this.jobs.filter(({ id, state }) => state === 'dead' && wanted.has(id));
    for (const job of dead) {
      if (how === 'discard') this.#remove(job);
      else
        Object.assign(job, {
          state: 'waiting',
          dueAt: now,
          retriesLeft: this.settings.retries,
          retriesUsed: 0,
        });
    }
    return dead.length;
  }

  /** Only the first job of a key is ever delivered, so only that one can end. */
  #remove({ id, singletonKey }: MemoryJob): void {
    this.#jobs.delete(id);
    const ofKey = this.#byKey.get(singletonKey);
    ofKey?.shift();
    if (ofKey?.length === 0) this.#byKey.delete(singletonKey);
  }
}

/** Job ids ascend. The jobs of one event, in several groups, have the same id. */
export function oldestFirst(a: MemoryJob, b: MemoryJob): number {
  return Number(a.id > b.id) - Number(a.id < b.id);
}
