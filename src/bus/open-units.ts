import type { MuxInternals } from '../mux/index.js';

const AWAITED = -1;

/**
 * Counts the open units of a bus. `drain` does not wait for them, since a unit may call it. At shutdown they become
 * running work of the mux.
 */
export class OpenUnits {
  readonly #mux: MuxInternals;
  /** The ticket of the units that are not yet running work, and their number. */
  #ticket = 0;
  #count = 0;
  #awaitsAll = false;

  constructor(mux: MuxInternals) {
    this.#mux = mux;
  }

  add(): number {
    if (!this.#awaitsAll) return (this.#count++, this.#ticket);
    this.#mux.beginWork();
    return AWAITED;
  }

  remove(ticket: number): void {
    if (ticket === this.#ticket) this.#count--;
    else this.#mux.endWork();
  }

  /** Makes the mux wait for the units that are open now. */
  awaitCurrent(): void {
    for (; this.#count > 0; this.#count--) this.#mux.beginWork();
    this.#ticket++;
  }

  /** The same, also for every later unit. */
  awaitAll(): void {
    this.awaitCurrent();
    this.#awaitsAll = true;
  }
}
