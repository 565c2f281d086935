import { AsyncLocalStorage } from 'node:async_hooks';

const runningStep = new AsyncLocalStorage<object>();

/** Runs an event loop's steps one at a time, and keeps the next from starting while the loop is suspended. */
export class StepRunner {
  /** Each suspension, with what its function finds in `runningStep`. */
  readonly #suspensions = new Map<Promise<unknown>, object>();
  #current: { finished: Promise<void> } | undefined;

  /** Whether the caller is part of the running step. Such a caller would deadlock if it waited for the loop. */
  get isCalledFromStep(): boolean {
    return this.#current !== undefined && runningStep.getStore() === this.#current;
  }

  get isCalledFromSuspension(): boolean {
    return [...this.#suspensions.values()].includes(runningStep.getStore() as object);
  }

  /** Runs work that the running step does not wait for. */
  outside<T>(fn: () => T): T {
    return runningStep.run({}, fn);
  }

  async run(step: () => unknown): Promise<void> {
    while (this.#current || this.#suspensions.size > 0)
      await Promise.allSettled([this.#current?.finished, ...this.#suspensions.keys()]);
    // `finished` exists before the step starts, because the step's first lines may already ask for a suspension.
    let finish!: () => void;
    const current = (this.#current = { finished: new Promise<void>((resolve) => (finish = resolve)) });
    try {
      await runningStep.run(current, async () => await step());
    } finally {
      this.#current = undefined;
      finish();
    }
  }

  suspend<T>(fn: () => T | PromiseLike<T>): Promise<T> {
    const caller = (this.isCalledFromStep && this.#current) || {};
    const stepEnded = Promise.allSettled([caller === this.#current ? undefined : this.#current?.finished]);
    const suspension = runningStep
      .run(caller, () => stepEnded.then(fn))
      .finally(() => this.#suspensions.delete(suspension));
    this.#suspensions.set(suspension, caller);
    // A separate promise: the loop handles `suspension`, which would hide a rejection that the caller ignores.
    return suspension.then((result) => result);
  }
}
