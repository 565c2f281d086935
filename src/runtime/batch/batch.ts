import { AsyncResource } from 'node:async_hooks';
import type { Core } from '../../mux/core/core.js';
import type { TypeMux } from '../../mux/type-mux.js';
import { isAbort } from '../../internal/abort.js';
import { passingOn } from '../../passing-on.js';
import type { Publisher } from '../../publisher.js';
import { withPublisher } from '../../scope.js';
import { Queue } from '../../internal/queue.js';

export type BatchHandler<E> = (events: E[], signal: AbortSignal) => unknown;

interface Limits {
  quietMs: number;
  maxWaitMs: number;
  maxSize: number;
  restart: boolean;
}

export const MOST_WAITING = 1_000_000;

/** The events that wait for one `onBatch` handler, its timers, and its one running call. */
export class Batch {
  readonly name: string;
  readonly #mux: TypeMux;
  readonly #core: Core;
  readonly #handler: BatchHandler<object>;
  readonly #limits: Limits;
  /** A batch mixes requests, so it runs in the async context of `onBatch`, not that of one of its events. */
  readonly #context = new AsyncResource('typemux.batch');
  readonly #waiting = new Queue<object>();
  #due = false;
  #running: AbortController | undefined;
  /** The events of an aborted call. */
  #carried: object[] = [];
  #quietTimer: NodeJS.Timeout | undefined;
  #waitTimer: NodeJS.Timeout | undefined;

  constructor(mux: TypeMux, core: Core, handler: BatchHandler<object>, limits: Limits) {
    this.name = handler.name || 'batch';
    this.#mux = mux;
    this.#core = core;
    this.#handler = handler;
    this.#limits = limits;
  }

  add(event: object): void {
    if (this.#waiting.size >= MOST_WAITING) {
      throw new RangeError(
        `${MOST_WAITING} events already wait for this batch. Publish slower, or speed it up.`,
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
    void this.#context.runInAsyncScope(() => this.#run(events));
  }

  async #run(events: object[]): Promise<void> {
    const { signal } = (this.#running = new AbortController());
    this.#core.lifecycle.begin();
    try {
      // A copy, since the handler may change the array and these events may have to be carried.
      await withPublisher(this.#publisherUntil(signal), this.#handler, [...events], signal);
    } catch (error) {
      if (!isAbort(error, signal)) this.#core.notices.reportFailure(error, events[0] as object, this.name);
    }
    if (signal.aborted) this.#carried = events;
    // In one step with going idle, so that no event can slip in between and be left waiting.
    this.#running = undefined;
    this.#runIfReady();
    this.#core.lifecycle.end();
  }

  /** What an aborted call publishes is stale: the next call works on the same events and newer ones. */
  #publisherUntil(signal: AbortSignal): Publisher {
    return passingOn(this.#mux, (event) => {
      if (signal.aborted) this.#core.notices.raise('dropped', { event, reason: 'stale' });
      return signal.aborted;
    });
  }
}
