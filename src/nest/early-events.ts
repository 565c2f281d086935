import type { BusPublication, Host } from '../bus/internals.js';
import { isQuery } from '../query.js';
import type { Subscription } from '../subscription.js';

const MAX_EVENTS = 100_000;

/**
 * Keeps the events that are published before the module has subscribed the providers. They still reach the mux at once,
 * because a testing module may never be initialised.
 */
export class EarlyEvents {
  readonly #host: Host;
  readonly #held: BusPublication[] = [];
  readonly #observing: Subscription;

  constructor(host: Host) {
    this.#host = host;
    this.#observing = host.mux.observe((event) => {
      if (this.#held.length === MAX_EVENTS) {
        throw new RangeError(
          `${MAX_EVENTS} events wait for the start of TypeMuxModule. Publish them in onApplicationBootstrap, or call app.init().`,
        );
      }
      if (!isQuery(event)) this.#held.push(host.record(event));
    });
  }

  /** Gives the events to the outbox, and to the handlers that `subscribe` adds. It does not wait for `afterCommit`. */
  async release(subscribe: () => void): Promise<void> {
    const { mux, ownUnits } = this.#host;
    const deliverToNewHandlers = mux.markHandlers();
    this.#observing.unsubscribe();
    subscribe();
    const held = this.#held.splice(0);
    await Promise.all(held.map((each) => ownUnits.publish(each, () => deliverToNewHandlers(each.event))));
  }
}
