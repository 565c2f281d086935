import { AsyncResource } from 'node:async_hooks';
import type { Job, JobResult } from 'pg-boss';
import type { CloudEventError } from '../cloudevents/cloud-event-error.js';
import type { EventRegistry } from '../cloudevents/event-registry.js';
import { untilAborted } from '../internal/abort.js';
import { classNameOf } from '../internal/describe.js';
import { internalsOf, type MuxInternals, type TypeMux } from '../mux/index.js';
import { filterPublisher, type Publisher } from '../publisher.js';
import { withPublisher } from '../scope.js';
import type { Group } from './group.js';
import type { Inbox } from './inbox.js';
import { fromJobData, toCause } from './job.js';
import type { Producer } from './producer.js';

/** Workers inherit the async context of whoever started them, which may be a request's. This context is empty. */
const rootContext = new AsyncResource('typemux.outbox');

/** The placeholder event in the `error` notice of a job that could not be decoded. */
class UndecodableEvent {
  constructor(readonly jobId: string) {}
}

interface Dependencies {
  readonly group: Group;
  readonly mux: TypeMux;
  readonly registry: EventRegistry;
  readonly producer: Producer;
  readonly inbox: Inbox | undefined;
}

/** Delivers fetched jobs to a mux, and tells pg-boss the outcome of each. */
export class JobProcessor {
  readonly #dependencies: Dependencies;
  readonly #internals: MuxInternals;

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
    this.#internals = internalsOf(dependencies.mux, 'consume');
  }

  /** The jobs run side by side. An ordered group's batch has at most one of each key. */
  async deliver(jobs: readonly Job<unknown>[]): Promise<JobResult[]> {
    const { timeoutSeconds } = this.#dependencies.group;
    const timeout = new AbortController();
    const timeOut = (): void =>
      timeout.abort(
        new Error(`The delivery took over ${timeoutSeconds} s. Speed it up, or raise timeoutSeconds.`),
      );
    const timer = setTimeout(timeOut, timeoutSeconds * 1000);
    const results = await rootContext.runInAsyncScope(() =>
      Promise.all(jobs.map((job) => this.#attempt(job, timeout.signal))),
    );
    clearTimeout(timer);
    return results;
  }

  async #attempt({ id, data }: Job<unknown>, signal: AbortSignal): Promise<JobResult> {
    let event: object | undefined;
    const report = (error: unknown): void =>
      this.#internals.reportFailure(error, event ?? new UndecodableEvent(id), this.#dependencies.group.queue);
    const delivering = (async () => {
      event = await this.#dependencies.registry.decode(fromJobData(data));
      await withPublisher(this.#scope(), () => this.#handle(event as object, id, signal));
    })();
    try {
      if (await untilAborted(delivering, signal)) return { id, status: 'completed' };
      delivering.catch((error: unknown) => error === signal.reason || report(error));
      throw signal.reason;
    } catch (error) {
      report(error);
      // A newer process of this group may know the type or version. Other decoding errors are permanent.
      const nonRetryable =
        !event && !signal.aborted && !(error as CloudEventError).code.startsWith('TYPEMUX_UNKNOWN');
      return { id, status: nonRetryable ? 'deadletter' : 'failed', output: toCause(error) };
    }
  }

  #handle(event: object, jobId: string, signal: AbortSignal): Promise<void> {
    const { mux, inbox } = this.#dependencies;
    if (!this.#internals.hasHandler({ prototype: Object.getPrototypeOf(event) as object })) {
      throw new Error(
        `The group subscribes to ${classNameOf(event)}, but its mux has no handler. Add one, or call outbox.unsubscribe().`,
      );
    }
    const handle = (): Promise<void> => mux.publishAsync(event, { signal });
    return inbox ? inbox.once(event, jobId, handle) : handle();
  }

  /** What handlers publish goes to the mux, except what is stored for this group and so will come anyway. */
  #scope(): Publisher {
    const { mux, producer, group } = this.#dependencies;
    return filterPublisher(mux, (event) => producer.wasStoredFor(event, group.queue));
  }
}
