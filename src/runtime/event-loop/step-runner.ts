import { AsyncLocalStorage } from 'node:async_hooks';

const runningStep = new AsyncLocalStorage<object>();

/** Runs an event loop's steps, and keeps the next from starting while the loop is suspended. */
export class StepRunner {
  readonly #suspensions = new Set<Promise<unknown>>();
  #current: { finished: Promise<void> } | undefined;

  /** Whether the caller is part of the running step. Such a caller would deadlock if it waited for the loop. */
  get isCalledFromStep(): boolean {
    return this.#current !== undefined && runningStep.getStore() === this.#current;
  }

  /** Runs work that the running step does not wait for. */
  outside<T>(fn: () => T): T {
    return runningStep.run({}, fn);
  }

  async run(step: () => unknown): Promise<void> {
    while (this.#suspensions.size > 0) await Promise.allSettled(this.#suspensions);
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
    const stepEnded = Promise.allSettled([this.isCalledFromStep ? undefined : this.#current?.finished]);
    const suspension = stepEnded.then(fn).finally(() => this.#suspensions.delete(suspension));
    this.#suspensions.add(suspension);
    // A separate promise: the loop handles `suspension`, which would hide a rejection that the caller ignores.
    return suspension.then((result) => result);
  }
}
