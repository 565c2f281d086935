import { fromTimerData, type DueTimer, type TimerChange } from '../../outbox/internals.js';
import type { MemoryTransaction } from './memory-transaction.js';

interface Pending {
  readonly tx: MemoryTransaction;
  readonly change: TimerChange;
  readonly storedAt: number;
}

/** Times are in milliseconds, on the test outbox's clock. */
export interface MemoryTimer {
  readonly id: string;
  readonly revision: string;
  readonly data: object;
  readonly type: string;
  readonly dueAt: number;
}

export function earliestFirst(a: MemoryTimer, b: Pick<DueTimer, 'dueAt' | 'revision'>): number {
  return a.dueAt - Number(b.dueAt) || Number(a.revision > b.revision) - Number(a.revision < b.revision);
}

/** The scheduled events of a test outbox. */
export class MemoryTimers {
  /** How many dates were meant for later, though the outbox's clock had reached them. */
  staleDates = 0;
  /** The committed timers, by id. */
  readonly #waiting = new Map<string, Pending>();
  #uncommitted: Pending[] = [];
  /** How far the outbox's clock has been behind `Date.now()`. Real time passes while a test runs, and `at` is a real date. */
  #lag = 0;

  change(tx: MemoryTransaction, changes: readonly TimerChange[], now: number): void {
    if (changes.some(({ atMs }) => atMs !== undefined)) this.#lag = Math.max(this.#lag, Date.now() - now);
    if (changes.some(({ atMs }) => atMs !== undefined && this.#isStale(atMs, now))) this.staleDates++;
    for (const change of changes) this.#uncommitted.push({ tx, change, storedAt: now });
  }

  /** Earliest first. */
  due(now: number): MemoryTimer[] {
    return this.#committed()
      .filter((timer) => this.#dueAt(timer) <= now)
      .map((timer) => {
        const { id, revision, data = {} } = timer.change;
        return { id, revision, data, type: fromTimerData(data).type, dueAt: this.#dueAt(timer) };
      })
      .sort(earliestFirst);
  }

  /** The first due time after `now`. */
  nextTime(now: number): number {
    return this.#committed().reduce((next, timer) => {
      const dueAt = this.#dueAt(timer);
      return dueAt > now ? Math.min(next, dueAt) : next;
    }, Infinity);
  }

  /** Returns false if the timer was replaced or cancelled, or an open transaction is changing it. */
  remove(id: string, revision: string): boolean {
    this.#applyCommitted();
    if (this.#uncommitted.some(({ change }) => change.id === id)) return false;
    return this.#waiting.get(id)?.change.revision === revision && this.#waiting.delete(id);
  }

  /** Whether the date is due within a second on the outbox's clock, and in under half of the time that was meant. */
  #isStale(atMs: number, now: number): boolean {
    const meantMs = atMs - Date.now();
    return meantMs > 0 && atMs - this.#lag - now < Math.min(meantMs / 2, 1000);
  }

  #dueAt({ change: { atMs, delaySeconds = 0 }, storedAt }: Pending): number {
    // Rounded to PostgreSQL's microseconds, or 1.1 seconds would end after 1,100 ms.
    return Math.max(storedAt + Math.round(delaySeconds * 1e6) / 1000, (atMs ?? -Infinity) - this.#lag);
  }

  #committed(): Pending[] {
    this.#applyCommitted();
    return [...this.#waiting.values()];
  }

  /** As in PostgreSQL, a change waits for an earlier one of the same timer. */
  #applyCommitted(): void {
    const locked = new Set<string>();
    this.#uncommitted = this.#uncommitted.filter((pending) => {
      const { id, data } = pending.change;
      const state = pending.tx.state();
      if (state === 'open') locked.add(id);
      if (state === 'rolled back') return false;
      if (locked.has(id)) return true;
      if (data) this.#waiting.set(id, pending);
      else this.#waiting.delete(id);
      return false;
    });
  }
}
