import { AsyncResource } from 'node:async_hooks';
import { checkCount, checkDuration, checkFlag, checkFunction, checkOptions } from '../arguments.js';
import { eventClassList, type EventClasses, type EventOf } from '../event.js';
import { coreOf, type Core } from '../mux/core.js';
import { named } from '../mux/handler.js';
import type { TypeMux } from '../mux/type-mux.js';
import { isAbort } from '../on-abort.js';
import type { Publisher } from '../publisher.js';
import { withPublisher } from '../scope.js';
import { Queue } from '../streams/queue.js';
import { SubscriptionHandle, type Subscription } from '../subscription.js';

/**
 * When `onBatch` calls its handler: at whichever limit is reached first.
 *
 * @example
 * const debounced: BatchOptions = { quietMs: 300, maxWaitMs: 5000 };
 */
export interface BatchOptions {
  /** After this long with no new event. The default is `maxWaitMs` if that is given, or else 0. */
  quietMs?: number | undefined;
  /** This long after the first waiting event. */
  maxWaitMs?: number | undefined;
  /** Once this many events wait. No call gets more. */
  maxSize?: number | undefined;
  /** A new event aborts the running call, whose events are carried into the next. */
  restart?: boolean | undefined;
}

type BatchHandler<E> = (events: E[], signal: AbortSignal) => unknown;
type Limits = { [Key in keyof BatchOptions]-?: NonNullable<BatchOptions[Key]> };

const MOST_WAITING = 1_000_000;

/**
 * Collects events and hands them over together: debounce, throttle and batch in one. Calls never overlap.
 * `drain`, `close` and unsubscribing hand over what is waiting.
 *
 * @example
 * onBatch(mux, OrderPlaced, (events) => console.log(events.length), { quietMs: 100, maxSize: 500 });
 */
export function onBatch<T extends EventClasses>(
  mux: TypeMux,
  type: T,
  handler: BatchHandler<EventOf<T>>,
  options: BatchOptions = {},
): Subscription {
  const core = coreOf(mux, 'onBatch');
  const types = eventClassList(type, 'onBatch');
  checkFunction(handler, 'onBatch', 'the handler');
  checkOptions(options, ['quietMs', 'maxWaitMs', 'maxSize', 'restart'], 'onBatch');
  const {
    maxWaitMs = Infinity,
    quietMs = options.maxWaitMs ?? 0,
    maxSize = MOST_WAITING,
    restart = false,
  } = options;
  checkDuration(maxWaitMs, 'onBatch', 'maxWaitMs');
  checkDuration(quietMs, 'onBatch', 'quietMs');
  checkCount(maxSize, 'onBatch', 'maxSize');
  checkFlag(restart, 'onBatch', 'restart');
  core.lifecycle.checkOpen('onBatch');

  const batch = new Batch(mux, core, handler as BatchHandler<object>, {
    quietMs,
    maxWaitMs,
    maxSize,
    restart,
  });
  const subscription = mux.on(
    types,
    named(batch.name, (event) => batch.add(event)),
  );
  const leave = (): void => {
    subscription.unsubscribe();
    detach();
    batch.flush();
  };
  const detach = core.lifecycle.attach({ flush: () => batch.flush(), closed: leave });
  return new SubscriptionHandle(leave);
}

class Batch {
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
    const mux = this.#mux;
    const isStale = (event: object): boolean => {
      if (signal.aborted) this.#core.notices.raise('dropped', { event, reason: 'stale' });
      return signal.aborted;
    };
    return {
      publish: (event) => (isStale(event) ? undefined : mux.publish(event)),
      publishAsync: async (event, options) => (isStale(event) ? undefined : mux.publishAsync(event, options)),
      wants: (type) => mux.wants(type),
    };
  }
}
