import type { ScheduleChange } from '../../schedule-change.js';

/** The calls of `schedule` and `unschedule` among the events of one unit. */
export class HeldChanges {
  readonly all: ScheduleChange[] = [];
  /** Those that `outbox.add` has to store, while the `beforeCommit` steps run. */
  offered: readonly ScheduleChange[] = [];
  #offeredUpTo = 0;
  /** By prototype and key. */
  readonly #latest = new Map<object, Map<string, ScheduleChange>>();

  /** Only the latest change of a key is stored. A nested unit may store its own first, so their order would not hold. */
  add(change: ScheduleChange): void {
    const { type, key } = change;
    this.all.push(change);
    if (key === undefined) return;
    const byKey = this.#latest.get(type.prototype) ?? new Map<string, ScheduleChange>();
    const earlier = byKey.get(key);
    if (earlier) earlier.isReplaced = true;
    this.#latest.set(type.prototype, byKey.set(key, change));
  }

  /** Offers the changes that have come since the last call, unless a nested unit has stored them. */
  offerNew(): readonly ScheduleChange[] {
    this.offered = this.all.slice(this.#offeredUpTo).filter(({ status }) => status !== 'stored');
    this.#offeredUpTo = this.all.length;
    return this.offered;
  }
}
