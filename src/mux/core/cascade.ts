import { CascadeError } from '../../errors.js';
import { classNameOf } from '../../internal/describe.js';

const MAX_DEPTH = 100;
/** Class names are recorded only from this depth on, so that ordinary publishes do not pay for the message. */
const TRACE_FROM_DEPTH = 50;

/** Counts nested publishes, and stops them at the limit. */
class Cascade {
  depth = 0;
  /** Below this depth `check` has nothing to do, so the fast path may skip it. */
  checkFromDepth = TRACE_FROM_DEPTH;
  /** Set from the moment a cascade hits the limit until its stack has unwound. */
  #runaway: CascadeError | undefined;
  readonly #trail: string[] = [];
  readonly #reported = new WeakMap<object, boolean>();

  /** Throws if publishing this event would feed a runaway cascade. */
  check(event: object): void {
    if (this.depth < this.checkFromDepth) return;
    if (this.depth === 0) return this.#setRunaway(undefined);
    if (this.#runaway) throw this.#runaway;
    const name = classNameOf(event);
    this.#trail.length = this.depth - TRACE_FROM_DEPTH;
    if (this.depth < MAX_DEPTH) return void this.#trail.push(name);

    const error = this.createError(`${MAX_DEPTH} nested publishes`, this.#trail, name);
    this.#setRunaway(error);
    throw error;
  }

  /** `trail` has the class names of the latest ancestors, oldest first. `name` is that of the refused event. */
  createError(what: string, trail: readonly string[], name: string): CascadeError {
    const cycle = [...trail.slice(Math.max(trail.lastIndexOf(name), 0)), name].join(' -> ');
    const error = new CascadeError(
      `Stopped a cascade of ${what}: ${cycle}. ` +
        'Give one of these handlers a condition under which it publishes nothing.',
    );
    this.#reported.set(error, false);
    return error;
  }

  /** A delivery that resumes after an await passes the result of its `leave`. Otherwise each branch would recurse again. */
  enter(resumed?: CascadeError): void {
    if (this.depth++ === 0 && this.#runaway !== resumed) this.#setRunaway(resumed);
  }

  leave(): CascadeError | undefined {
    this.depth--;
    return this.#runaway;
  }

  /** Every handler in a runaway cascade fails with the same error. Only the first failure is reported. */
  isAlreadyReported(error: unknown): boolean {
    const seen = this.#reported.get(error as object);
    if (seen === false) this.#reported.set(error as object, true);
    return seen === true;
  }

  #setRunaway(error: CascadeError | undefined): void {
    this.#runaway = error;
    this.checkFromDepth = error ? 0 : TRACE_FROM_DEPTH;
  }
}

/** One counter for all muxes, because a cycle may run through several. */
export const cascade = new Cascade();
