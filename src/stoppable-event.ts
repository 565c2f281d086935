import { STOPPABLE } from './internal/process-state.js';

/**
 * An event that a handler can stop. The publisher then reads `stopped`, and any fields that handlers changed.
 *
 * @example
 * class BeforeSave extends StoppableEvent {}
 * mux.on(BeforeSave, (event) => event.stop('read-only'));
 * const saving = new BeforeSave();
 * await mux.publishAsync(saving);
 * if (saving.stopped) console.log(saving.stopReason);
 */
export abstract class StoppableEvent {
  #stop: { reason: unknown } | undefined;

  get stopped(): boolean {
    return this.#stop !== undefined;
  }

  /** The reason passed to the first `stop` call. */
  get stopReason(): unknown {
    return this.#stop?.reason;
  }

  /** Skips the remaining handlers, including those of parent muxes. */
  stop(reason?: unknown): void {
    this.#stop ??= { reason };
  }

  /** @internal */
  get [STOPPABLE](): true {
    return true;
  }
}

/** Also true for the stoppable events of another copy of the library. */
export function isStoppable(prototype: object): boolean {
  return STOPPABLE in prototype;
}

/** Call this only for a stoppable event. */
export function isStopped(event: object): boolean {
  return (event as StoppableEvent).stopped;
}
