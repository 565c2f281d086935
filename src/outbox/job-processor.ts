import { envelopeOf } from '../cloudevents/envelope.js';
import type { EventRegistry } from '../cloudevents/event-registry.js';
import { onAbort, untilAborted } from '../internal/abort.js';
import { classNameOf } from '../internal/describe.js';
import { createWarnOnce } from '../internal/warn.js';
import { internalsOf, type MuxInternals, type TypeMux } from '../mux/index.js';
import { filterPublisher, type Publisher } from '../publisher.js';
import { runInScope } from '../scope.js';
import { Deadline, DeliveryError, timedOut } from './deadline.js';
import { deliveries } from './delivery-of.js';
import type { Group } from './group.js';
import type { Inbox, InboxRun } from './inbox.js';
import { fromJobData, PREFIX, typeOfText } from './job.js';
import type { ConsumeOptions } from './outbox.js';
import { attemptOf, COMPLETED, postponed, type Job, type Outcome } from './outcome.js';
import type { PgBossAdapter } from './pg-boss-adapter.js';
import type { Producer } from './producer.js';
import type { Processor } from './worker.js';

/** The placeholder event in the `error` notice of a job that could not be decoded. */
class UndecodableEvent {
  constructor(readonly jobId: string) {}
}

interface Dependencies {
  readonly adapter: PgBossAdapter;
  readonly group: Group;
  readonly mux: TypeMux;
  readonly registry: EventRegistry;
  readonly producer: Producer;
  readonly inbox: Inbox | undefined;
  readonly retryIf: ConsumeOptions['retryIf'];
  /** Gets what the handlers publish. The default is the mux. */
  readonly publisher: Publisher | undefined;
}

/** How far one delivery has come. */
interface Progress {
  event?: object;
  isHandling?: true;
  inboxRun?: InboxRun;
}

/** Delivers one job to a mux, and decides its outcome. */
export class JobProcessor implements Processor {
  readonly #dependencies: Dependencies;
  readonly #internals: MuxInternals;
  readonly #scope: Publisher;
  readonly #warnOnce = createWarnOnce();

  constructor(dependencies: Dependencies) {
    const { mux, producer, group, publisher } = (this.#dependencies = dependencies);
    this.#internals = internalsOf(mux, 'consume');
    // What handlers publish goes to the mux, except what is stored for this group and so will come anyway.
    this.#scope = publisher ?? filterPublisher(mux, (event) => producer.wasStoredFor(event, group.queue));
  }

  get concurrency(): number {
    return (this.#dependencies.inbox ?? this.#dependencies.group).concurrency;
  }

  async process(job: Job, maxWaitMs: number): ReturnType<Processor['process']> {
    if (this.#internals.closed) return { outcome: postponed(1) };
    const { timeoutSeconds } = this.#dependencies.group;
    const deadline = new Deadline();
    const progress: Progress = {};
    deadline.set(timeoutSeconds * 1000, () => timedOut(timeoutSeconds));
    const removeAbortListener = onAbort(job.signal, () => deadline.abort(takenBack()));
    if (job.signal.aborted) deadline.abort(takenBack());
    this.#internals.beginWork();
    try {
      const delivering = this.#deliver(job, deadline, maxWaitMs, progress);
      if (await untilAborted(delivering, deadline.signal)) return { outcome: COMPLETED };
      delivering.catch(
        (error: unknown) => error === deadline.signal.reason || this.#report(error, job, progress),
      );
      // A timeout during COMMIT must not make a dead letter of effects that are stored.
      const committing = progress.inboxRun?.committing;
      if (!committing || !(await untilAborted(committing, job.signal))?.value) throw deadline.signal.reason;
      this.#report(deadline.signal.reason, job, progress);
      return { outcome: COMPLETED };
    } catch (error) {
      return { outcome: await this.#outcomeOf(error, job, progress), released: progress.inboxRun?.released };
    } finally {
      deadline.clear();
      removeAbortListener?.();
      this.#internals.endWork();
    }
  }

  async #deliver(job: Job, deadline: Deadline, maxWaitMs: number, progress: Progress): Promise<void> {
    const { registry, group, mux, inbox } = this.#dependencies;
    const { signal } = deadline;
    const event = (progress.event = await registry.decode(fromJobData(job.data)));
    signal.throwIfAborted();
    this.#checkHandlers(event);
    deliveries.set(event, { group: group.queue.slice(PREFIX.length), attempt: attemptOf(job), signal });
    progress.isHandling = true;
    // The mux may have closed since the fetch. It waits for this delivery, so it still has to accept it.
    const handle = (): Promise<void> =>
      this.#internals.continueWork(event, () => mux.publishAsync(event, { signal }));
    await runInScope(this.#scope, () => {
      if (!inbox) return handle();
      progress.inboxRun = inbox.run(event, job.id, deadline, maxWaitMs, handle);
      return progress.inboxRun.done;
    });
  }

  #checkHandlers(event: object): void {
    const prototype = Object.getPrototypeOf(event) as object;
    const { awaited, catchAll, buffered } = this.#internals.countHandlers({ prototype });
    // An onAny logger does not stand for a handler of a type that this process did not ask for.
    if (
      awaited > 0 ||
      (catchAll + buffered > 0 && this.#dependencies.group.types.includes(envelopeOf(event).type ?? ''))
    )
      return;
    throw new Error(
      `The group subscribes to ${classNameOf(event)}, but its mux has no handler. Add one, or call outbox.unsubscribe().`,
    );
  }

  async #outcomeOf(error: unknown, job: Job, progress: Progress): Promise<Outcome> {
    const { code } = Object(error) as { code?: unknown };
    const isAborted = error instanceof DeliveryError;
    const isUnhandled =
      !isAborted && !progress.isHandling && (progress.event !== undefined || code === 'TYPEMUX_UNKNOWN_TYPE');
    if (isUnhandled && (await this.#isForAnotherProcess(job))) {
      const ageSeconds = (Date.now() - new Date(job.createdOn).getTime()) / 1000;
      return postponed(Math.min(Math.max(ageSeconds / 10, 1), 60));
    }
    this.#report(error, job, progress);
    if (isAborted && !error.usesAttempt) return postponed();
    if (progress.isHandling)
      return { status: this.#shouldRetry(error, job, progress) ? 'failed' : 'deadletter', error };
    // A newer process of this group may know the type or version. Other decoding errors are permanent.
    const isRetryable = isAborted || isUnhandled || String(code).startsWith('TYPEMUX_UNKNOWN');
    return { status: isRetryable ? 'failed' : 'deadletter', error };
  }

  /** Whether the group subscribes to the job's type, though this process did not ask for it. */
  async #isForAnotherProcess(job: Job): Promise<boolean> {
    const { adapter, group } = this.#dependencies;
    const type = typeOfText(fromJobData(job.data));
    if (type === undefined || group.types.includes(type)) return false;
    const subscriptions = await adapter.boss.getSubscriptions(PREFIX + type).catch(() => []);
    if (!subscriptions.some(({ name }) => name === group.queue)) return false;
    this.#warnOnce(
      'TYPEMUX_UNHANDLED_TYPE',
      `${group.queue} subscribes to ${type}, which this process does not handle. Those events wait for a process that does. ` +
        'If there is none, add a handler or call outbox.unsubscribe().',
    );
    return true;
  }

  #shouldRetry(error: unknown, job: Job, progress: Progress): boolean {
    try {
      return this.#dependencies.retryIf?.(error) !== false;
    } catch (failure) {
      this.#report(failure, job, progress);
      return true;
    }
  }

  #report(error: unknown, job: Job, { event }: Progress): void {
    this.#internals.reportFailure(
      error,
      event ?? new UndecodableEvent(job.id),
      this.#dependencies.group.queue,
    );
  }
}

function takenBack(): DeliveryError {
  return new DeliveryError(
    'TYPEMUX_DELIVERY_ABORTED',
    'pg-boss has stopped or taken the job back, so the event will be delivered again. At shutdown, await consumer.stop() first.',
  );
}
