import { AsyncResource } from 'node:async_hooks';
import type { BusPublication, Host } from '../bus/internals.js';
import type { MuxInternals } from '../mux/index.js';
import { isQuery } from '../query.js';
import type { Subscription } from '../subscription.js';

const MAX_EVENTS = 100_000;

interface HeldEvent {
  readonly event: object;
  /** Absent if the mux had no host yet. */
  readonly publication: BusPublication | undefined;
  /** A `@BeforeCommit()` handler may need it to find its connection. */
  readonly asyncContext: AsyncResource;
}

/**
 * Keeps the events that are published before the module has subscribed the providers. They still reach the mux at once,
 * because a testing module may never be initialised.
 */
export class EarlyEvents {
  readonly #held: HeldEvent[] = [];
  readonly #observing: Subscription;

  constructor(mux: MuxInternals) {
    this.#observing = mux.observe((event) => {
      if (isQuery(event)) return;
      if (this.#held.length === MAX_EVENTS) {
        throw new RangeError(
          `${MAX_EVENTS} events wait for the start of TypeMuxModule. Publish them in onApplicationBootstrap, or call app.init().`,
        );
      }
      const publication = (mux.gate as Host | undefined)?.record(event);
      this.#held.push({ event, publication, asyncContext: new AsyncResource('typemux.early') });
    });
  }

  /** Gives the events to the outbox, and to the handlers that `subscribe` adds. It does not wait for `afterCommit`. */
  async release(host: Host, subscribe: () => void): Promise<void> {
    const deliverToNewHandlers = host.mux.markHandlers();
    this.#observing.unsubscribe();
    subscribe();
    const replay = async ({ event, publication = host.record(event) }: HeldEvent): Promise<void> => {
      const deliver = (): Promise<void> => deliverToNewHandlers(event);
      // An early transaction finds no group on the first start of a service.
      host.outbox?.forgetIfUnrouted(event);
      // Its publisher has gone on and its rows have committed, so a failure must not keep it from the other handlers.
      if (!(await host.ownUnits.publish(publication, deliver)))
        void deliver().catch((error: unknown) => host.mux.reportFailure(error, event, 'publish'));
    };
    await Promise.all(
      this.#held.splice(0).map((each) => each.asyncContext.runInAsyncScope(replay, undefined, each)),
    );
  }
}
