interface Failure<T> {
  readonly target: T;
  readonly error: unknown;
}

/** Collects the failures of concurrent calls, like `Promise.allSettled` but with far fewer promises. */
export class ParallelCalls<T> {
  /** In call order, with holes for the calls that did not fail. */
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

  fail(target: T, error: unknown, index = this.#calls++): void {
    (this.#failures ??= [])[index] = { target, error };
  }

  track(target: T, result: PromiseLike<unknown>): void {
    const index = this.#calls++;
    Promise.resolve(result).then(this.#settleOne, (error: unknown) => {
      this.fail(target, error, index);
      this.#settleOne();
    });
    this.#pending++;
  }

  /** Call this only while `pending` is true. */
  settled(): Promise<void> {
    return new Promise((resolve) => (this.#wake = resolve));
  }

  readonly #settleOne = (): void => {
    if (--this.#pending === 0) this.#wake?.();
  };
}
