import type { JobInsert } from 'pg-boss';
import type { ContextValues } from '../../cloudevents/internals.js';
import type { Sql } from '../../transactions/internals.js';
import type { PgBossAdapter } from './adapter.js';
import { digest, toJobData } from './job-format.js';

interface StoredEvent {
  readonly id: string;
  readonly text: string;
  readonly hasValues: boolean;
  readonly key: string | undefined;
  readonly context?: ContextValues;
}

/** Collects the jobs of one transaction, so that each queue takes one statement. */
export class JobsByQueue {
  readonly #jobs = new Map<string, JobInsert[]>();

  add(
    { queue, ordered }: { queue: string; ordered: boolean },
    { id, text, hasValues, key, context }: StoredEvent,
  ): void {
    const jobs = this.#jobs.get(queue) ?? [];
    jobs.push({
      id,
      data: toJobData(text, hasValues, context),
      ...(ordered && { singletonKey: key === undefined ? id : digest(key) }),
    });
    this.#jobs.set(queue, jobs);
  }

  async insert(adapter: PgBossAdapter, tx: Sql): Promise<void> {
    for (const [queue, jobs] of this.#jobs) await adapter.insert(queue, jobs, tx);
  }
}
