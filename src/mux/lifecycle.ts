import { MuxClosedError } from '../errors.js';
import { onAbort } from '../on-abort.js';

/** Whether a mux is open, and how much is running in it and in its descendants. */
export class Lifecycle {
  readonly #parent: Lifecycle | undefined;
  #closed = false;
  #running = 0;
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

  begin(): void {
    this.#running++;
    this.#parent?.begin();
  }

  end(): void {
    if (--this.#running === 0) this.#waiters?.forEach((wake) => wake());
    this.#parent?.end();
  }

  async drain(signal?: AbortSignal): Promise<void> {
    // The caller may be a synchronous handler, whose delivery has not yet started the later handlers.
    await Promise.resolve();
    while (this.#running > 0) {
      signal?.throwIfAborted();
      await this.#nextChange(signal);
    }
  }

  close(signal: AbortSignal | undefined): Promise<void> {
    this.#closed = true;
    return this.drain(signal);
  }

  #nextChange(signal: AbortSignal | undefined): Promise<void> {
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
