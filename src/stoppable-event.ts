import { STOP_STATE, STOPPABLE } from './internal/process-state.js';

interface Stop {
  readonly reason: unknown;
}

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
  /** @internal */
  declare readonly [STOP_STATE]: (stop?: Stop) => Stop | undefined;

  constructor() {
    // A #private field would fail behind a Proxy, and an ordinary one on a frozen event.
    let state: Stop | undefined;
    Object.defineProperty(this, STOP_STATE, { value: (stop?: Stop) => (state ??= stop), configurable: true });
  }

  get stopped(): boolean {
    return this[STOP_STATE]() !== undefined;
  }

  /** The reason passed to the first `stop` call. */
  get stopReason(): unknown {
    return this[STOP_STATE]()?.reason;
  }

  /** Skips the remaining handlers, including those of parent muxes. */
  stop(reason?: unknown): void {
    this[STOP_STATE]({ reason });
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
