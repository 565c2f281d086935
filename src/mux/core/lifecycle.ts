import { MuxClosedError } from '../../errors.js';
import { onAbort, throwIfAborted } from '../../internal/abort.js';

/** How a part that holds events, such as a stream or a batch, takes part in `drain` and `close`. */
export interface LifecycleHooks {
  /** `drain` or `close` is waiting: start any deferred work now. */
  flush?(): void;
  /** The mux takes no new work. Running deliveries may still bring events. */
  closing?(): void;
  /** No more events will come. */
  closed?(): void;
}

/** Whether a mux is open, and how much work is running in it and its descendants. */
export class Lifecycle {
  readonly #parent: Lifecycle | undefined;
  #phase: 'open' | 'closing' | 'closed' = 'open';
  #running = 0;
  /** Deliveries that wait for free space in a stream. No handler is running, so `drain` does not wait for them. */
  #blocked = 0;
  #allHooks: Set<LifecycleHooks> | undefined;
  #waiters: Set<() => void> | undefined;

  constructor(parent: Lifecycle | undefined) {
    this.#parent = parent;
  }

  get closed(): boolean {
    return this.#phase !== 'open' || (this.#parent?.closed ?? false);
  }

  get fullyClosed(): boolean {
    return this.#phase === 'closed' || (this.#parent?.fullyClosed ?? false);
  }

  checkOpen(caller: string): void {
    if (!this.closed) return;
    throw new MuxClosedError(
      `${caller}() was called on a closed mux. To let handlers finish what they publish, ` +
        'await mux.drain() before mux.close().',
    );
  }

  /** Returns a function that removes the hooks. */
  addHooks(hooks: LifecycleHooks): () => void {
    const allHooks = (this.#allHooks ??= new Set()).add(hooks);
    const removeFromParent = this.#parent?.addHooks(hooks);
    return () => {
      allHooks.delete(hooks);
      removeFromParent?.();
    };
  }

  begin(): void {
    this.#count(1, 0);
  }

  end(): void {
    this.#count(-1, 0);
  }

  /** Call this between `begin` and `end`. While it waits, the work counts as blocked instead of running. */
  async block(until: PromiseLike<unknown>): Promise<void> {
    this.#count(-1, 1);
    try {
      await until;
    } finally {
      this.#count(1, -1);
    }
  }

  drain(): Promise<void> {
    return this.#until(() => this.#running === 0, undefined);
  }

  async close(signal: AbortSignal | undefined): Promise<void> {
    if (this.#phase === 'open') this.#phase = 'closing';
    this.#allHooks?.forEach((hooks) => hooks.closing?.());
    try {
      await this.#until(() => this.#running + this.#blocked === 0, signal);
    } finally {
      this.#phase = 'closed';
      this.#allHooks?.forEach((hooks) => hooks.closed?.());
    }
  }

  #count(running: number, blocked: number): void {
    this.#running += running;
    this.#blocked += blocked;
    if (this.#running === 0) this.#waiters?.forEach((wake) => wake());
    if (this.#parent) this.#parent.#count(running, blocked);
  }

  async #until(isIdle: () => boolean, signal: AbortSignal | undefined): Promise<void> {
    // The caller may be a synchronous handler, whose delivery has not yet started the later handlers.
    await Promise.resolve();
    for (;;) {
      this.#allHooks?.forEach((hooks) => hooks.flush?.());
      if (isIdle()) return;
      throwIfAborted(signal);
      await this.#nextIdle(signal);
    }
  }

  #nextIdle(signal: AbortSignal | undefined): Promise<void> {
    const waiters = (this.#waiters ??= new Set());
    return new Promise((resolve) => {
      const wake = (): void => {
        waiters.delete(wake);
        removeAbortListener?.();
        resolve();
      };
      waiters.add(wake);
      const removeAbortListener = onAbort(signal, wake);
    });
  }
}
