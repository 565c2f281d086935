import { CascadeError } from '../../errors.js';
import { classNameOf } from '../../internal/describe.js';

const MAX_DEPTH = 100;
/** Class names are recorded only from this depth on, so that ordinary publishes do not pay for the message. */
const TRACE_FROM_DEPTH = 50;

/** A cascade that was stopped, with the names of the classes that took part in it. */
export interface Runaway {
  readonly error: CascadeError;
  readonly names: ReadonlySet<string>;
}

/** Counts nested publishes, and stops them at the limit. */
class Cascade {
  depth = 0;
  /** Below this depth `check` has nothing to do, so the fast path may skip it. */
  checkFromDepth = TRACE_FROM_DEPTH;
  /** Set from the moment a cascade hits the limit until its stack has unwound. */
  #runaway: Runaway | undefined;
  readonly #trail: string[] = [];
  readonly #reported = new WeakMap<object, boolean>();

  /** Throws if publishing this event would feed a runaway cascade. */
  check(event: object): void {
    if (this.depth < this.checkFromDepth) return;
    if (this.depth === 0) return this.#setRunaway(undefined);
    const name = classNameOf(event);
    // Only the classes of the cycle are refused, so that unrelated handlers keep working.
    if (this.#runaway?.names.has(name)) throw this.#runaway.error;
    if (this.depth < TRACE_FROM_DEPTH) return;
    this.#trail.length = this.depth - TRACE_FROM_DEPTH;
    if (this.depth < MAX_DEPTH) return void this.#trail.push(name);

    const error =
      this.#runaway?.error ?? this.createError(`${MAX_DEPTH} nested publishes`, this.#trail, name);
    this.#setRunaway({ error, names: new Set([...(this.#runaway?.names ?? []), ...this.#trail]) });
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
  enter(resumed?: Runaway): void {
    if (this.depth++ === 0 && this.#runaway !== resumed) this.#setRunaway(resumed);
  }

  leave(): Runaway | undefined {
    this.depth--;
    return this.#runaway;
  }

  /** Every handler in a runaway cascade fails with the same error. Only the first failure is reported. */
  isAlreadyReported(error: unknown): boolean {
    const seen = this.#reported.get(error as object);
    if (seen === false) this.#reported.set(error as object, true);
    return seen === true;
  }

  #setRunaway(runaway: Runaway | undefined): void {
    this.#runaway = runaway;
    this.checkFromDepth = runaway ? 0 : TRACE_FROM_DEPTH;
  }
}

/** One counter for all muxes, because a cycle may run through several. */
export const cascade = new Cascade();
