import type { MuxInternals } from '../../mux/index.js';

/** Counts the open units of a bus. `drain` does not wait for them, since a unit may call it, until the shutdown. */
export class OpenUnits {
  readonly #mux: MuxInternals;
  /** The ticket of the units that the mux does not wait for, and their number. */
  #ticket = 0;
  #count = 0;

  constructor(mux: MuxInternals) {
    this.#mux = mux;
  }

  add(): number {
    this.#count++;
    return this.#ticket;
  }

  remove(ticket: number): void {
    if (ticket === this.#ticket) this.#count--;
    else this.#mux.endWork();
  }

  /** Makes the units that are open now running work of the mux. Later ones could keep a shutdown from ever ending. */
  countAsWork(): void {
    for (; this.#count > 0; this.#count--) this.#mux.beginWork();
    this.#ticket++;
  }
}
