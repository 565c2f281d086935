import type { EventContext, EventRegistry } from '../../cloudevents/internals.js';
import { onAbort, untilAborted } from '../../internal/abort.js';
import { checkOptions, invalidArgument } from '../../internal/arguments.js';
import { createEmptyContext } from '../../internal/empty-context.js';
import { printFailure, type ReportFailure } from '../../internal/print-failure.js';
import type { TypeMux } from '../../mux/index.js';
import { stopAborted } from '../delivery/delivery-error.js';
import type { Processor } from '../delivery/delivery.js';
import type { Consumer } from '../outbox.js';
import type { Producer } from '../produce/producer.js';
import type { Scheduler } from '../schedule/scheduler.js';
import type { Group, InboxMarks, OutboxStorage, QueueWorker } from '../storage.js';
import type { DeliveryHost, PublishingHost } from './delivery-host.js';

/** What the functions of one outbox share. */
export interface OutboxContext {
  readonly storage: OutboxStorage;
  readonly registry: EventRegistry;
  readonly producer: Producer;
  readonly scheduler: Scheduler;
  readonly eventContext: EventContext | undefined;
  /** The workers of this process that take jobs. */
  readonly workers: Map<QueueWorker, Pick<Extras, 'mux'> & { queue: string }>;
  /** Each consumer's `stop`, until a call of it resolves. The consumer needs the storage until then. */
  readonly stops: Set<Consumer['stop']>;
  /** The buses that store their events here. */
  readonly hosts: Set<PublishingHost>;
}

interface Extras {
  readonly mux?: TypeMux | undefined;
  readonly marks?: InboxMarks | undefined;
  readonly host?: DeliveryHost | undefined;
  /** Runs beside the worker. The signal aborts when the consumer stops, which then waits for the result. */
  readonly beside?: (stopping: AbortSignal, stop: () => Promise<void>) => unknown;
}

// How long `stop` waits for a database that does not answer. The outcomes are still stored when it does.
const DATABASE_WAIT_MS = 10_000;
const ABORTED_WAIT_MS = 2000;

/** Declares the group, and runs its worker, its cleanup and the scheduler until it or the storage is stopped. */
export async function startConsumer(
  { storage, scheduler, workers, stops }: OutboxContext,
  group: Group,
  processor: Processor,
  { mux, marks, beside, host }: Extras = {},
): Promise<Consumer> {
  const report: ReportFailure = (what, cause) => {
    if (host?.reportFailure) host.reportFailure(group.queue, new Error(`In the outbox, ${what}.`, { cause }));
    else printFailure(what, cause);
  };
  await storage.declare(group);
  const context = await createEmptyContext();
  const worker = await storage.startWorker({ group, processor, context, report, mux });

  const stopping = new AbortController();
  let stopped: Promise<void> | undefined;
  let aborted: Promise<unknown> | undefined;
  const shutDown = async (): Promise<void> => {
    stopping.abort();
    workers.delete(worker);
    removeListener?.();
    const { ended, stored } = worker.stop();
    await ended;
    await untilAborted(Promise.all([stored, ...background]), AbortSignal.timeout(DATABASE_WAIT_MS));
  };
  const stop = async (options?: unknown): Promise<void> => {
    const signal = signalOf(options);
    stopped ??= shutDown();
    if (!signal) await stopped;
    else if (!(await untilAborted(stopped, signal))) {
      worker.abort(stopAborted());
      await (aborted ??= untilAborted(stopped, AbortSignal.timeout(ABORTED_WAIT_MS)));
    }
    stops.delete(stop);
  };
  stops.add(stop);
  workers.set(worker, { queue: group.queue, mux });
  const removeListener = onAbort(storage.stopSignal, () => void stop());
  const background = context.runInAsyncScope(() => [
    storage.cleanUp?.(group.queue, marks, stopping.signal, report),
    !storage.deliverDue && scheduler.poll(worker, stopping.signal, report),
    beside?.(stopping.signal, stop),
  ]);
  return { stop, [Symbol.asyncDispose]: stop };
}

/** Other arguments are ignored, because `stop` is also used as a callback, as in `process.on('SIGTERM', stop)`. */
function signalOf(options: unknown): AbortSignal | undefined {
  if (options instanceof AbortSignal)
    throw invalidArgument('stop', 'an options object', options, 'Pass { signal }.');
  const { signal } = Object(options) as { signal?: AbortSignal };
  checkOptions({ signal }, ['signal'], 'stop');
  return signal;
}
