import type { JobWithMetadata } from 'pg-boss';
import type { Group } from './group.js';
import { toCause } from './job.js';
import type { PgBossAdapter } from './pg-boss-adapter.js';

export type Job = JobWithMetadata<unknown>;

/** How one delivery ended. A postponed job comes again, and has not used an attempt. */
export type Outcome =
  | { readonly status: 'completed' }
  | { readonly status: 'failed' | 'deadletter'; readonly error: unknown }
  | { readonly status: 'postponed'; readonly delaySeconds: number };

export const COMPLETED: Outcome = { status: 'completed' };
export const postponed = (delaySeconds = 0): Outcome => ({ status: 'postponed', delaySeconds });

interface Output {
  /** How many of the job's fetches were no attempt. */
  postponed?: number;
  /** pg-boss puts its own causes here: an object for an expiry or a lost heartbeat. */
  value?: unknown;
}

const outputOf = (job: Job): Output => Object(job.output) as Output;

/** 1 for the first attempt. */
export function attemptOf(job: Job): number {
  return job.retryCount + 1 - (outputOf(job).postponed ?? 0);
}

/** Whether the job's process died during its previous attempt, and one more death would make it a dead letter. */
export function isCrashSuspect(job: Job): boolean {
  return job.retryCount >= job.retryLimit && typeof outputOf(job).value === 'object';
}

/** The output to store with a failure. */
export function failureOutput(job: Job, error: unknown): object {
  const count = outputOf(job).postponed;
  return { ...toCause(error), ...(count && { postponed: count }) };
}

/**
 * Stores an outcome other than success, without waiting for the job's batch. pg-boss has no single call for these.
 * Each step leaves the job waiting or a dead letter, so a crash between two steps loses nothing.
 */
export async function storeOutcome(
  adapter: PgBossAdapter,
  group: Group,
  job: Job,
  outcome: Exclude<Outcome, { status: 'completed' }>,
): Promise<void> {
  const { boss } = adapter;
  const { id, name, retryCount, retryLimit } = job;
  const isLastAttempt = retryCount >= retryLimit;
  const output =
    outcome.status === 'postponed'
      ? { ...outputOf(job), postponed: (outputOf(job).postponed ?? 0) + 1 }
      : failureOutput(job, outcome.error);

  await adapter.atomically(async (db) => {
    // Nothing is affected if pg-boss has taken the job back meanwhile.
    if ((await boss.fail(name, job, output, db)).affected === 0) return;
    if (outcome.status === 'postponed') {
      if (isLastAttempt) await boss.retry(name, id, db);
      const expireInSeconds = Math.max(job.expireInSeconds, group.expireInSeconds);
      await boss.update(name, undefined, {
        id,
        retryLimit: retryLimit + 1,
        startAfter: outcome.delaySeconds,
        expireInSeconds,
        ...db,
      });
    } else if (isLastAttempt) {
      return;
    } else if (outcome.status === 'deadletter') {
      const { updated } = await boss.update(name, undefined, { id, retryLimit: retryCount, ...db });
      if (updated > 0) await boss.fail(name, id, output, db);
    } else if (retryLimit > group.retries) {
      // pg-boss doubles the wait for every fetch, also those that were postponed or came before a retry().
      const used = Math.max(group.retries - (retryLimit - retryCount), 0);
      const startAfter = Math.min(
        group.retryDelaySeconds * 2 ** used * (1 + Math.random()),
        group.maxRetryDelaySeconds,
      );
      await boss.update(name, undefined, { id, startAfter, ...db });
    }
  });
}
