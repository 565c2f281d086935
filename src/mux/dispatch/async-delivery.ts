import { throwIfAborted } from '../../internal/abort.js';
import { classNameOf } from '../../internal/describe.js';
import { isThenable } from '../../internal/thenable.js';
import type { PublishOptions } from '../../publisher.js';
import { isStopped } from '../../stoppable-event.js';
import { cascade, type Runaway } from '../core/cascade.js';
import type { Core } from '../core/core.js';
import type { Registration } from '../routing/registration.js';
import type { Route } from '../routing/route.js';
import { mustTrack, track, untracked } from './async-cascade.js';
import { beginDelivery } from './begin-delivery.js';
import { callHandler, reportFailure } from './call-handler.js';
import { ParallelCalls } from './parallel-calls.js';

/** By event: how far the latest `once` handler of a serial delivery has come. */
export const onceHandlers = new WeakMap<object, 'called' | 'succeeded'>();

/** The delivery of one event by `publishAsync` or `askAsync`. */
export class AsyncDelivery {
  readonly #core: Core;
  readonly #route: Route;
  readonly #event: object;
  readonly #signal: AbortSignal | undefined;
  /** Whether the caller has already counted this delivery as running work. */
  readonly #isContinued: boolean;
  #isTracked = false;
  #index = 0;
  #runaway: Runaway | undefined;

  constructor(
    core: Core,
    event: object,
    signal?: AbortSignal,
    isContinued = false,
    route = beginDelivery(core, event),
  ) {
    this.#core = core;
    this.#route = route;
    this.#event = event;
    this.#signal = signal;
    this.#isContinued = isContinued;
  }

  /** Does what `publish('isolated')` would for each event, without a promise for each. */
  static async all(
    core: Core,
    events: readonly object[],
    onError: (error: unknown, event: object) => void,
  ): Promise<void> {
    core.lifecycle.begin();
    // By index, because V8 cannot optimize away an iterator that lives across an await.
    for (let i = 0; i < events.length; i++) {
      const event = events[i] as object;
      try {
        const delivery = new AsyncDelivery(core, event, undefined, true);
        if (mustTrack()) {
          await delivery.publish('isolated');
          continue;
        }
        delivery.#begin();
        try {
          for (let registration; (registration = delivery.#next());) {
            try {
              const result = delivery.#callInTurn(registration);
              if (isThenable(result)) await result;
            } catch (error) {
              reportFailure(core, registration, event, error);
            }
          }
        } finally {
          delivery.#end();
        }
      } catch (error) {
        onError(error, event);
      }
    }
    core.lifecycle.end();
  }

  publish(mode: PublishOptions['mode']): Promise<void> {
    if (this.#needsTracking()) return track(this.#event, () => this.publish(mode));
    return mode === 'parallel' ? this.#inParallel() : this.#serially(mode === 'isolated', undefined);
  }

  /** Resolves with at most `wanted` answers. */
  async ask(wanted: number): Promise<unknown[]> {
    if (this.#needsTracking()) return track(this.#event, () => this.ask(wanted));
    const answers: unknown[] = [];
    await this.#serially(false, (answer) => answers.push(answer) === wanted);
    return answers;
  }

  #needsTracking(): boolean {
    return !this.#isTracked && (this.#isTracked = mustTrack());
  }

  #begin(): void {
    if (!this.#isTracked) untracked.count++;
    if (!this.#isContinued) this.#core.lifecycle.begin();
  }

  #end(): void {
    if (!this.#isTracked) untracked.count--;
    if (!this.#isContinued) this.#core.lifecycle.end();
  }

  async #serially(
    isolated: boolean,
    isLastAnswer: ((answer: unknown) => boolean) | undefined,
  ): Promise<void> {
    this.#begin();
    try {
      for (let registration; (registration = this.#next());) {
        throwIfAborted(this.#signal);
        try {
          if (registration.once) onceHandlers.set(this.#event, 'called');
          let result = this.#callInTurn(registration);
          if (isThenable(result)) result = await result;
          if (registration.once) onceHandlers.set(this.#event, 'succeeded');
          if (result !== undefined && registration.answers && isLastAnswer?.(result)) return;
        } catch (error) {
          // A stream fails only with the abort's reason, which goes to the caller in every mode.
          if (!isolated || registration.sink) throw error;
          reportFailure(this.#core, registration, this.#event, error);
        }
      }
    } finally {
      this.#end();
    }
  }

  async #inParallel(): Promise<void> {
    const { lifecycle } = this.#core;
    const handlers = new ParallelCalls<Registration>();
    let streams: PromiseLike<unknown>[] | undefined;
    let aborted = false;
    this.#begin();
    for (const { registration } of this.#route.entries) {
      if (!registration || this.#isStopped()) continue;
      aborted = this.#signal?.aborted ?? false;
      if (aborted) break;
      try {
        const result = this.#call(registration);
        if (!isThenable(result)) continue;
        if (registration.sink) (streams ??= []).push(result.then(undefined, () => (aborted = true)));
        else handlers.track(registration, result);
      } catch (error) {
        handlers.fail(registration, error);
      }
    }
    if (handlers.pending) await handlers.settled();
    if (streams) await lifecycle.block(Promise.all(streams));
    this.#end();

    const { failures } = handlers;
    if (aborted) {
      // The caller gets the abort's reason, so the failures go to the `error` notice.
      for (const { target, error } of failures) reportFailure(this.#core, target, this.#event, error);
      throwIfAborted(this.#signal);
    }
    if (failures.length === 0) return;
    const names = failures.map(({ target }) => target.name).join(', ');
    throw new AggregateError(
      failures.map(({ error }) => error),
      `Handlers failed on ${classNameOf(this.#event)}: ${names}. See .errors.`,
    );
  }

  /** The next handler that is still subscribed, unless the event was stopped. */
  #next(): Registration | undefined {
    const { entries } = this.#route;
    while (this.#index < entries.length) {
      const registration = entries[this.#index++]?.registration;
      if (registration) return this.#isStopped() ? undefined : registration;
    }
    return undefined;
  }

  #callInTurn(registration: Registration): unknown {
    const result = this.#call(registration);
    return registration.sink && isThenable(result) ? this.#core.lifecycle.block(result) : result;
  }

  #isStopped(): boolean {
    return this.#route.stoppable && isStopped(this.#event);
  }

  #call(registration: Registration): unknown {
    cascade.enter(this.#runaway);
    try {
      if (registration.sink)
        return registration.sink.putOrWait(this.#event, this.#signal, this.#core.lifecycle);
      return callHandler(this.#core, this.#route, registration, this.#event);
    } finally {
      this.#runaway = cascade.leave();
    }
  }
}
