import { MuxClosedError } from '../../errors.js';
import { onAbort } from '../../internal/abort.js';

/** A part that holds events of a mux, such as a stream or a batch, and has to hear of its shutdown. */
interface Companion {
  /** Someone waits for the mux to fall idle: start any work that was put off. */
  flush?(): void;
  /** The mux takes no new work. Running deliveries may still bring events. */
  closing?(): void;
  /** No more events will come. */
  closed?(): void;
}

/** Whether a mux is open, and what is under way in it and in its descendants. */
export class Lifecycle {
  readonly #parent: Lifecycle | undefined;
  #closed = false;
  #running = 0;
  /** Deliveries that wait for room in a stream. No handler is running, so `drain` does not wait for them. */
  #parked = 0;
  #companions: Set<Companion> | undefined;
  #waiters: Set<() => void> | undefined;

  constructor(parent: Lifecycle | undefined) {
    this.#parent = parent;
  }

  get closed(): boolean {
    return this.#closed || (this.#parent?.closed ?? false);
  }

  checkOpen(caller: string): void {
    if (!this.closed) return;
    throw new MuxClosedError(
      `${caller}() was called on a closed mux. To let handlers finish what they publish, ` +
        'await mux.drain() before mux.close().',
    );
  }

  /** Returns the way to detach. */
  attach(companion: Companion): () => void {
    const companions = (this.#companions ??= new Set()).add(companion);
    const detachAbove = this.#parent?.attach(companion);
    return () => {
      companions.delete(companion);
      detachAbove?.();
    };
  }

  begin(): void {
    this.#count(1, 0);
  }

  end(): void {
    this.#count(-1, 0);
  }

  /** Between `begin` and `end`: waits without counting as running. */
  async park(until: PromiseLike<unknown>): Promise<void> {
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
    this.#closed = true;
    this.#companions?.forEach((companion) => companion.closing?.());
    try {
      await this.#until(() => this.#running + this.#parked === 0, signal);
    } finally {
      this.#companions?.forEach((companion) => companion.closed?.());
    }
  }

  #count(running: number, parked: number): void {
    this.#running += running;
    this.#parked += parked;
    if (this.#running === 0) this.#waiters?.forEach((wake) => wake());
    if (this.#parent) this.#parent.#count(running, parked);
  }

  async #until(isIdle: () => boolean, signal: AbortSignal | undefined): Promise<void> {
    // The caller may be a synchronous handler, whose delivery has not yet started the later handlers.
    await Promise.resolve();
    for (;;) {
      this.#companions?.forEach((companion) => companion.flush?.());
      if (isIdle()) return;
      signal?.throwIfAborted();
      await this.#nextLull(signal);
    }
  }

  #nextLull(signal: AbortSignal | undefined): Promise<void> {
    const waiters = (this.#waiters ??= new Set());
    return new Promise((resolve) => {
      const wake = (): void => {
        waiters.delete(wake);
        leaveSignal?.();
        resolve();
      };
      waiters.add(wake);
      const leaveSignal = onAbort(signal, wake);
    });
  }
}
