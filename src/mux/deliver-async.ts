import { eventName } from '../describe.js';
import type { CascadeError } from '../errors.js';
import type { PublishOptions } from '../publisher.js';
import { isThenable } from '../thenable.js';
import { callHandler, reportFailure } from './call-handler.js';
import * as cascade from './cascade.js';
import type { Core } from './core.js';
import type { Registration } from './registration.js';
import type { Route } from './route.js';

/** `publishAsync`: one event on its way through a route, across awaits. */
export class AsyncDelivery {
  readonly #core: Core;
  readonly #route: Route;
  readonly #event: object;
  readonly #signal: AbortSignal | undefined;
  #runaway: CascadeError | undefined;

  constructor(core: Core, route: Route, event: object, signal: AbortSignal | undefined) {
    this.#core = core;
    this.#route = route;
    this.#event = event;
    this.#signal = signal;
  }

  run(mode: PublishOptions['mode']): Promise<void> {
    return mode === 'parallel' ? this.#inParallel() : this.#inTurn(mode === 'isolated');
  }

  async #inTurn(isolated: boolean): Promise<void> {
    this.#core.lifecycle.begin();
    try {
      for (const { registration } of this.#route.entries) {
        if (!registration) continue;
        this.#signal?.throwIfAborted();
        try {
          const result = this.#call(registration);
          if (isThenable(result)) await result;
        } catch (error) {
          if (!isolated) throw error;
          reportFailure(this.#core, registration, this.#event, error);
        }
      }
    } finally {
      this.#core.lifecycle.end();
    }
  }

  async #inParallel(): Promise<void> {
    const started: Registration[] = [];
    const results: Promise<unknown>[] = [];
    let aborted = false;
    this.#core.lifecycle.begin();
    for (const { registration } of this.#route.entries) {
      if (!registration) continue;
      aborted = this.#signal?.aborted ?? false;
      if (aborted) break;
      started.push(registration);
      results.push(new Promise((resolve) => resolve(this.#call(registration))));
    }
    const outcomes = await Promise.allSettled(results);
    this.#core.lifecycle.end();

    const failed = started.filter((_, i) => outcomes[i]?.status === 'rejected');
    const errors = outcomes.flatMap((outcome) =>
      outcome.status === 'rejected' ? [outcome.reason as unknown] : [],
    );
    if (aborted) {
      // The caller gets the abort's reason, so the failures need another way out.
      failed.forEach((registration, i) => reportFailure(this.#core, registration, this.#event, errors[i]));
      this.#signal?.throwIfAborted();
    }
    if (errors.length === 0) return;
    const names = failed.map(({ name }) => name).join(', ');
    throw new AggregateError(errors, `Handlers failed on ${eventName(this.#event)}: ${names}. See .errors.`);
  }

  #call(registration: Registration): unknown {
    cascade.enter(this.#runaway);
    try {
      return callHandler(this.#core, this.#route, registration, this.#event);
    } finally {
      this.#runaway = cascade.leave();
    }
  }
}
