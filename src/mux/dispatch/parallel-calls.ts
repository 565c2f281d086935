interface Failure<T> {
  readonly of: T;
  readonly error: unknown;
}

/** What `Promise.allSettled` would tell of calls that run side by side, at a fraction of its promises. */
export class Outcomes<T> {
  /** By the order of the calls, with holes for those that did not fail. */
  #failures: Failure<T>[] | undefined;
  #calls = 0;
  #pending = 0;
  #wake: (() => void) | undefined;

  get pending(): boolean {
    return this.#pending > 0;
  }

  get failures(): Failure<T>[] {
    return this.#failures?.flat() ?? [];
  }

  fail(of: T, error: unknown, place = this.#calls++): void {
    (this.#failures ??= [])[place] = { of, error };
  }

  watch(of: T, result: PromiseLike<unknown>): void {
    const place = this.#calls++;
    Promise.resolve(result).then(this.#settleOne, (error: unknown) => {
      this.fail(of, error, place);
      this.#settleOne();
    });
    this.#pending++;
  }

  /** For when some are pending. */
  settled(): Promise<void> {
    return new Promise((resolve) => (this.#wake = resolve));
  }

  readonly #settleOne = (): void => {
    if (--this.#pending === 0) this.#wake?.();
  };
}
