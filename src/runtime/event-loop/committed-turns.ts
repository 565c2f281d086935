import { CascadeError } from '../../errors.js';
import { classNameOf } from '../../internal/describe.js';
import type { MuxInternals } from '../../mux/index.js';
import type { Turn } from './turn.js';

/** Without a limit, handlers that each commit the next event would keep the loop from ever ending. */
const MAX_ROUNDS_AFTER_EXIT = 100;

/** The turns of committed events that have not begun. They outlast an exit, and `drain` and `close` wait for them. */
export class CommittedTurns {
  readonly #mux: MuxInternals;
  readonly #willRun: () => boolean;
  /** Each turn, with how many committed events in a row have led to it since the exit. */
  readonly #rounds = new Map<Turn, number>();
  #currentRound = 0;
  #isCounted = false;
  #isPaused = false;

  /** `willRun` says whether the loop will get to the turns without a call of `run`. */
  constructor(mux: MuxInternals, willRun: () => boolean) {
    this.#mux = mux;
    this.#willRun = willRun;
  }

  get size(): number {
    return this.#rounds.size;
  }

  has(turn: Turn): boolean {
    return this.#rounds.has(turn);
  }

  /** In order, also those that are added meanwhile. */
  [Symbol.iterator](): Iterator<Turn> {
    return this.#rounds.keys();
  }

  /** Gives the new turns, of which the last has `done`. Past the limit, it reports the events and gives none. */
  add(events: readonly object[], at: MuxInternals, done: Turn['done'], isNextRound: boolean): Turn[] {
    const round = isNextRound ? this.#currentRound + 1 : 0;
    if (round > MAX_ROUNDS_AFTER_EXIT) {
      for (const event of events) at.reportFailure(tooManyRounds(event), event, 'unitOfWork');
      return [];
    }
    return events.map((item, i) => {
      const turn: Turn = { item, mode: 'isolated', at, done: i === events.length - 1 ? done : undefined };
      this.#rounds.set(turn, round);
      return turn;
    });
  }

  /** Call this at the start of every step. */
  begin(turn: Turn): void {
    this.#currentRound = this.#rounds.get(turn) ?? 0;
    this.#rounds.delete(turn);
  }

  /** Updates whether the turns count as running work of the mux. While paused, they do not. */
  count(isPaused = this.#isPaused): void {
    this.#isPaused = isPaused;
    const counts = !isPaused && this.size > 0 && this.#willRun();
    if (counts === this.#isCounted) return;
    this.#isCounted = counts;
    if (counts) this.#mux.beginWork();
    else this.#mux.endWork();
  }
}

function tooManyRounds(event: object): CascadeError {
  return new CascadeError(
    `${classNameOf(event)} was committed, but not delivered: the handlers of an event loop were still committing ` +
      `events ${MAX_ROUNDS_AFTER_EXIT} rounds after its exit. Give them a condition under which they publish nothing.`,
  );
}
