import { AsyncResource } from 'node:async_hooks';
import { isAbort } from '../../internal/abort.js';
import { isolateContext } from '../../internal/isolate-context.js';
import { TAKE_COMMITTED } from '../../internal/process-state.js';
import { Queue } from '../../internal/queue.js';
import type { MuxInternals } from '../../mux/index.js';
import { filterPublisher, type Publisher, type TakeCommitted } from '../../publisher.js';
import { runInScope } from '../../scope.js';

export type BatchHandler<E> = (events: E[], signal: AbortSignal) => unknown;

interface Limits {
  quietMs: number;
  maxWaitMs: number;
  maxSize: number;
  restart: boolean;
}

export const MAX_PENDING_EVENTS = 1_000_000;

/** The events that wait for one `onBatch` handler, its timers, and its one running call. */
export class Batch {
  readonly name: string;
  readonly #publisher: Required<Publisher>;
  readonly #internals: MuxInternals;
  readonly #handler: BatchHandler<object>;
  readonly #limits: Limits;
  /** A batch mixes requests, so it runs in the async context of `onBatch`, not that of one of its events. */
  readonly #context = new AsyncResource('typemux.batch');
  readonly #waiting = new Queue<object>();
  #due = false;
  #running: AbortController | undefined;
  /** The events of an aborted call, which the next call gets again. */
  #carried: object[] = [];
  #quietTimer: NodeJS.Timeout | undefined;
  #waitTimer: NodeJS.Timeout | undefined;

  constructor(
    publisher: Required<Publisher>,
    internals: MuxInternals,
    handler: BatchHandler<object>,
    limits: Limits,
  ) {
    this.name = handler.name || 'batch';
    this.#publisher = publisher;
    this.#internals = internals;
    this.#handler = handler;
    this.#limits = limits;
  }

  add(event: object): void {
    if (this.#waiting.size >= MAX_PENDING_EVENTS) {
      throw new RangeError(
        `${MAX_PENDING_EVENTS} events already wait for this batch. Publish slower, or speed it up.`,
      );
    }
    this.#waiting.push(event);
    clearTimeout(this.#quietTimer);
    this.#quietTimer = this.#flushAfter(this.#limits.quietMs);
    this.#waitTimer ??= this.#flushAfter(this.#limits.maxWaitMs);
    if (this.#limits.restart) this.#running?.abort();
    this.#runIfReady();
  }

  flush(): void {
    this.#due = this.#waiting.size > 0;
    this.#runIfReady();
  }

  #flushAfter(ms: number): NodeJS.Timeout | undefined {
    return ms === Infinity ? undefined : setTimeout(() => this.flush(), ms);
  }

  #runIfReady(): void {
    const room = this.#limits.maxSize - this.#carried.length;
    if (this.#running || this.#waiting.size === 0 || !(this.#due || this.#waiting.size >= room)) return;
    const events = this.#carried.splice(0).concat(this.#waiting.take(room));
    if (this.#waiting.size === 0) {
      clearTimeout(this.#quietTimer);
      clearTimeout(this.#waitTimer);
      this.#waitTimer = undefined;
      this.#due = false;
    }
    void this.#context.runInAsyncScope(() => isolateContext(() => this.#run(events)));
  }

  async #run(events: object[]): Promise<void> {
    const { signal } = (this.#running = new AbortController());
    this.#internals.beginWork();
    try {
      // A copy, since the handler may change the array and these events may have to be carried.
      await runInScope(this.#publisherUntil(signal), () =>
        this.#handler.call(undefined, [...events], signal),
      );
    } catch (error) {
      if (!isAbort(error, signal)) this.#internals.reportFailure(error, events[0] as object, this.name);
    }
    if (signal.aborted) this.#carried = events;
    // No await between these lines: an event that arrived in between would never start a call.
    this.#running = undefined;
    this.#runIfReady();
    this.#internals.endWork();
  }

  /**
   * Events from an aborted call are stale, because the next call works on the same events and newer ones. Committed
   * events are not: their rows stay.
   */
  #publisherUntil(signal: AbortSignal): Publisher {
    const filter = filterPublisher(this.#publisher, (event) => {
      if (signal.aborted) this.#internals.reportDropped(event, 'stale');
      return signal.aborted;
    });
    const takeCommitted: TakeCommitted = (_, passOn) => passOn(this.#publisher);
    return Object.assign(filter, { [TAKE_COMMITTED]: takeCommitted });
  }
}
