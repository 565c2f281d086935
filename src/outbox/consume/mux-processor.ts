import { setTimeout } from 'node:timers/promises';
import { untilAborted } from '../../internal/abort.js';
import { codeOf } from '../../internal/code-of.js';
import { createWarnOnce } from '../../internal/warn.js';
import { internalsOf, type MuxInternals, type TypeMux } from '../../mux/index.js';
import { filterPublisher } from '../../publisher.js';
import { runInScope } from '../../scope.js';
import { isConflict, isLockTimeout } from '../../transactions/internals.js';
import { DeliveryError, timedOut } from '../delivery/delivery-error.js';
import { deliveries } from '../delivery/delivery-of.js';
import type { Delivery, Processor } from '../delivery/delivery.js';
import { COMPLETED, postponed, type Job, type Outcome } from '../delivery/job.js';
import type { Inbox } from '../inbox/inbox.js';
import type { ConsumeOptions } from '../outbox.js';
import { attributeOf, contextOfJob, fromJobData, groupNameOf } from '../pg-boss/job-format.js';
import type { Group } from '../storage.js';
import type { OutboxContext } from './consumer.js';
import type { DeliveryHost } from './delivery-host.js';
import { createHandlerCheck } from './handler-checks.js';

/** The placeholder event in the `error` notice of a job that could not be decoded. */
class UndecodableEvent {
  constructor(readonly jobId: string) {}
}

const MAX_CONFLICTS = 10;
const MARK_IS_LOCKED = {
  message: 'An open transaction is handling the same event. If its process is frozen, end that.',
};
const FOR_ANOTHER_PROCESS = {
  code: 'TYPEMUX_UNHANDLED_TYPE',
  message: 'It waits for a process that handles its type.',
};

interface Dependencies extends OutboxContext {
  readonly group: Group;
  readonly mux: TypeMux;
  readonly inbox: Inbox | undefined;
  readonly retryIf: ConsumeOptions['retryIf'];
  /** Given by a bus. */
  readonly host: DeliveryHost | undefined;
}

/** Delivers one job to a mux, and decides its outcome. */
export class MuxProcessor implements Processor {
  readonly #dependencies: Dependencies;
  readonly #internals: MuxInternals;
  readonly #host: DeliveryHost;
  readonly #checkHandlers: (event: object) => void;
  /** The running queries for a type's subscribers. The jobs of a fetch share one, and so go back together. */
  readonly #lookups = new Map<string, Promise<string[]>>();
  readonly #warnOnce = createWarnOnce();

  constructor(dependencies: Dependencies) {
    const { mux, registry, group, host } = (this.#dependencies = dependencies);
    this.#internals = internalsOf(mux, 'consume');
    this.#checkHandlers = createHandlerCheck(this.#internals, registry, group);
    this.#host = host ?? plainHost(dependencies);
  }

  get concurrency(): number {
    return (this.#dependencies.inbox ?? this.#dependencies.group).concurrency;
  }

  async process(delivery: Delivery): Promise<Outcome> {
    const { context } = this.#host;
    if (!context) return this.#process(delivery);
    try {
      return await context.run(contextOfJob(delivery.job.data), () => this.#process(delivery));
    } catch (error) {
      this.#report(error, delivery);
      throw error;
    }
  }

  async #process(delivery: Delivery): Promise<Outcome> {
    if (this.#internals.closed) return postponed();
    const { timeoutSeconds } = this.#dependencies.group;
    const { signal, job } = delivery;
    delivery.abortAfter(timeoutSeconds * 1000, () => timedOut(timeoutSeconds));
    this.#internals.beginWork();
    try {
      const delivering = this.#dependencies.inbox
        ? this.#deliverThroughConflicts(delivery)
        : this.#deliver(delivery);
      if (await untilAborted(delivering, signal)) return COMPLETED;
      delivering.catch((error: unknown) => error === signal.reason || this.#report(error, delivery));
      // A timeout during COMMIT must not make a dead letter of effects that are stored.
      const committing = delivery.phase === 'committing' && delivery.released;
      if (!committing || !(await untilAborted(committing, job.signal))?.value) throw signal.reason;
      this.#report(signal.reason, delivery);
      return COMPLETED;
    } catch (error) {
      return await this.#outcomeOf(error, delivery);
    } finally {
      this.#internals.endWork();
    }
  }

  /** A conflict with another transaction is no fault of the event, and is usually gone a moment later. */
  async #deliverThroughConflicts(delivery: Delivery): Promise<void> {
    for (let tries = 1; ; tries++) {
      try {
        await this.#deliver(delivery);
        return;
      } catch (error) {
        const waitMs = Math.random() * Math.min(2 ** tries * 5, 1000);
        const hasTime = !delivery.signal.aborted && performance.now() + waitMs < delivery.startBy;
        if (!isConflict(error) || tries === MAX_CONFLICTS || !hasTime || this.#hasLostHandler(delivery))
          throw error;
        delivery.enter('started');
        await setTimeout(waitMs);
      }
    }
  }

  async #deliver(delivery: Delivery): Promise<void> {
    const { registry, group, mux, inbox } = this.#dependencies;
    const { signal, job } = delivery;
    const event = (delivery.event = await registry.decodeStored(fromJobData(job.data)));
    signal.throwIfAborted();
    this.#checkHandlers(event);
    deliveries.set(event, { group: groupNameOf(group.queue), attempt: job.attempt, signal });
    const handle = (): Promise<void> => {
      delivery.enter('handling');
      // The mux may have closed since the fetch. It waits for this delivery, so it still has to accept it.
      return this.#internals.continueWork(event, () => mux.publishAsync(event, { signal }));
    };
    await this.#host.runDelivery(() => (inbox ? inbox.run(event, delivery, handle) : handle()));
  }

  async #outcomeOf(error: unknown, delivery: Delivery): Promise<Outcome> {
    const { phase, job, event } = delivery;
    const isAborted = error instanceof DeliveryError;
    const isUnhandled =
      phase === 'started' && !isAborted && (event !== undefined || codeOf(error) === 'TYPEMUX_UNKNOWN_TYPE');
    if (isUnhandled && (await this.#isForAnotherProcess(job)))
      return postponed(FOR_ANOTHER_PROCESS, Math.min(Math.max(job.ageSeconds / 10, 1), 60));
    if (phase === 'marking' && isLockTimeout(error)) return postponed(MARK_IS_LOCKED, 3);
    this.#report(error, delivery);
    if (this.#hasLostHandler(delivery)) return { status: 'deadletter', error };
    if (isAborted && !error.usesAttempt) return postponed(error);
    // The inbox got no transaction, so no handler has run, and the event is not at fault.
    if (phase === 'connecting' || phase === 'marking') {
      delivery.pausesSlot = true;
      return postponed(error);
    }
    if (phase !== 'started')
      return { status: this.#shouldRetry(error, delivery) ? 'failed' : 'deadletter', error };
    // A newer process of this group may know the type or version. Other decoding errors are permanent.
    const isRetryable = isAborted || isUnhandled || String(codeOf(error)).startsWith('TYPEMUX_UNKNOWN');
    return { status: isRetryable ? 'failed' : 'deadletter', error };
  }

  /** Whether the group subscribes to the job's type, though this process did not ask for it. */
  async #isForAnotherProcess(job: Job): Promise<boolean> {
    const { storage, group } = this.#dependencies;
    const type = attributeOf(fromJobData(job.data), 'type');
    if (type === undefined || group.types.includes(type)) return false;
    const lookup =
      this.#lookups.get(type) ?? storage.subscribedQueues(type).finally(() => this.#lookups.delete(type));
    this.#lookups.set(type, lookup);
    const queues = await lookup.catch(() => undefined);
    // If the database cannot say, the event must not lose an attempt for it.
    if (!queues?.includes(group.queue)) return !queues;
    this.#warnOnce(
      'TYPEMUX_UNHANDLED_TYPE',
      `${group.queue} subscribes to ${type}, which this process does not handle. Those events wait for a process that does. ` +
        'If there is none, add a handler or call outbox.unsubscribe().',
    );
    return true;
  }

  /** Whether a retry would succeed without the work of a `once` handler, which is unfinished or rolled back. */
  #hasLostHandler({ event }: Delivery): boolean {
    const progress = event && this.#internals.onceHandlerOf(event);
    return progress === 'called' || (progress === 'succeeded' && this.#dependencies.inbox !== undefined);
  }

  #shouldRetry(error: unknown, delivery: Delivery): boolean {
    try {
      return this.#dependencies.retryIf?.(error) !== false;
    } catch (failure) {
      this.#report(failure, delivery);
      return true;
    }
  }

  #report(error: unknown, { event, job }: Delivery): void {
    this.#internals.reportFailure(
      error,
      event ?? new UndecodableEvent(job.id),
      this.#dependencies.group.queue,
    );
  }
}

/** What handlers publish goes to the group's mux, except what is stored for this group and so will come anyway. */
function plainHost({ mux, producer, group, inbox, eventContext }: Dependencies): DeliveryHost {
  const scope = filterPublisher(mux, (event) => {
    if (!inbox) producer.warnUnlessStored(event, 'noInbox');
    return producer.wasStoredFor(event, group.queue);
  });
  return { context: eventContext, runDelivery: (deliver) => runInScope(scope, deliver) };
}
