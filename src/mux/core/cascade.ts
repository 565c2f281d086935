import { eventName } from '../../internal/describe.js';
import { CascadeError } from '../../errors.js';

const LIMIT = 100;
/** Names are noted only from this depth on, so that ordinary publishes do not pay for the message. */
const NOTE_FROM = 50;

/** Counts nested publishes, and stops them at the limit. */
class Cascade {
  depth = 0;
  /** Below this depth `admit` has nothing to do, and a hot route may skip it. */
  safeBelow = NOTE_FROM;
  /** Holds from the moment a cascade hits the limit until its stack has unwound. */
  #runaway: CascadeError | undefined;
  readonly #trail: string[] = [];
  readonly #reported = new WeakMap<object, boolean>();

  /** Throws if publishing this event would feed a runaway cascade. */
  admit(event: object): void {
    if (this.depth < this.safeBelow) return;
    if (this.depth === 0) return this.#setRunaway(undefined);
    if (this.#runaway) throw this.#runaway;
    const name = eventName(event);
    this.#trail.length = this.depth - NOTE_FROM;
    if (this.depth < LIMIT) return void this.#trail.push(name);

    const cycle = [...this.#trail.slice(Math.max(this.#trail.lastIndexOf(name), 0)), name].join(' -> ');
    const error = new CascadeError(
      `Stopped a cascade of ${LIMIT} nested publishes: ${cycle}. ` +
        'Give one of these handlers a condition under which it publishes nothing.',
    );
    this.#reported.set(error, false);
    this.#setRunaway(error);
    throw error;
  }

  /** A delivery that resumes after an await passes what `leave` gave it, or each branch would run away anew. */
  enter(resumed?: CascadeError): void {
    if (this.depth++ === 0 && this.#runaway !== resumed) this.#setRunaway(resumed);
  }

  leave(): CascadeError | undefined {
    this.depth--;
    return this.#runaway;
  }

  /** Every handler in a runaway cascade fails with the same error. Only the first of them is news. */
  isRepeat(error: unknown): boolean {
    const seen = this.#reported.get(error as object);
    if (seen === false) this.#reported.set(error as object, true);
    return seen === true;
  }

  #setRunaway(error: CascadeError | undefined): void {
    this.#runaway = error;
    this.safeBelow = error ? 0 : NOTE_FROM;
  }
}

/** One for all muxes, like the call stack: a cycle may run through several. */
export const cascade = new Cascade();
