import type { Job } from '../delivery/job.js';

const MAX_JOBS = 2000;
const MAX_BYTES = 2 ** 24;
/** A fetch that is quicker than this needs no prefetch. */
const SLOW_FETCH_MS = 5;
/** The aim is that fetching costs 0.2 ms for each job. */
const JOBS_PER_FETCH_MS = 5;

/**
 * pg-boss reads the whole backlog of an ordered queue in every fetch, so small fetches drain a long backlog ever more
 * slowly. This works out how many jobs to fetch ahead: enough to keep the handlers busy during the next fetch.
 */
export class Prefetch {
  #fetchMs = 0;
  #previousFetchMs = 0;
  #jobBytes = 0;
  #handlerMs = Infinity;

  size(concurrency: number): number {
    // The lower of two, because the first fetch after an idle period includes that period.
    const fetchMs = Math.min(this.#fetchMs, this.#previousFetchMs);
    if (fetchMs < SLOW_FETCH_MS) return 0;
    const needed = (2 * concurrency * fetchMs) / this.#handlerMs;
    return Math.floor(Math.min(needed, fetchMs * JOBS_PER_FETCH_MS, MAX_JOBS, MAX_BYTES / this.#jobBytes));
  }

  /** A fetch that was not full has found no backlog. */
  noteFetch(jobs: readonly Job[], wasFull: boolean, ms: number): void {
    this.#previousFetchMs = this.#fetchMs;
    this.#fetchMs = wasFull ? ms : 0;
    this.#jobBytes = Math.max(
      1,
      ...jobs.map(({ data }) => (Object(data) as { event?: string }).event?.length ?? 0),
    );
  }

  noteHandled(ms: number): void {
    this.#handlerMs = this.#handlerMs === Infinity ? ms : 0.9 * this.#handlerMs + 0.1 * ms;
  }
}
