import type { EventContext, EventRegistry } from '../../cloudevents/internals.js';
import { onAbort, untilAborted } from '../../internal/abort.js';
import { checkOptions, invalidArgument } from '../../internal/arguments.js';
import { createEmptyContext } from '../../internal/empty-context.js';
import { printFailure, type ReportFailure } from '../../internal/print-failure.js';
import type { TypeMux } from '../../mux/index.js';
import { stopAborted } from '../delivery/delivery-error.js';
import type { Inbox } from '../inbox/inbox.js';
import type { ReceivedEvents } from '../inbox/received-events.js';
import type { Consumer } from '../outbox.js';
import type { PgBossAdapter } from '../pg-boss/adapter.js';
import { Fetcher } from '../pg-boss/fetcher.js';
import { declareQueue } from '../pg-boss/queues.js';
import type { Producer } from '../produce/producer.js';
import { runCleanup } from './cleanup.js';
import type { Group } from './group.js';
import type { DeliveryHost } from './delivery-host.js';
import { Worker, type Processor } from './worker.js';

/** What the functions of one outbox share. */
export interface OutboxContext {
  readonly adapter: PgBossAdapter;
  readonly registry: EventRegistry;
  readonly producer: Producer;
  readonly received: ReceivedEvents;
  readonly eventContext: EventContext | undefined;
  /** The running consumers of this process. */
  readonly workers: Map<Worker, Pick<Extras, 'mux' | 'host'> & Pick<Consumer, 'stop'>>;
}

interface Extras {
  readonly mux?: TypeMux | undefined;
  readonly inbox?: Inbox | undefined;
  readonly host?: DeliveryHost | undefined;
  /** Runs beside the worker. The signal aborts when the consumer stops, which then waits for the result. */
  readonly beside?: (stopping: AbortSignal, stop: () => Promise<void>) => unknown;
}

// How long `stop` waits for a database that does not answer. The outcomes are still stored when it does.
const DATABASE_WAIT_MS = 10_000;
const ABORTED_WAIT_MS = 2000;

/** Declares the group, and runs its worker and its cleanup until it or pg-boss is stopped. */
export async function startConsumer(
  { adapter, workers }: OutboxContext,
  group: Group,
  processor: Processor,
  { mux, inbox, beside, host }: Extras = {},
): Promise<Consumer> {
  const report: ReportFailure = (what, cause) => {
    if (host?.reportFailure) host.reportFailure(group.queue, new Error(`In the outbox, ${what}.`, { cause }));
    else printFailure(what, cause);
  };
  await declareQueue(adapter, group);
  const context = await createEmptyContext();
  const worker = new Worker(new Fetcher(adapter, group, report), group, processor, context);
  await worker.start();

  const stopping = new AbortController();
  let stopped: Promise<void> | undefined;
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
    if (!signal) return stopped;
    if (await untilAborted(stopped, signal)) return;
    worker.abort(stopAborted());
    await untilAborted(stopped, AbortSignal.timeout(ABORTED_WAIT_MS));
  };
  workers.set(worker, { mux, host, stop });
  const removeListener = onAbort(adapter.stopSignal, () => void stop());
  const background = context.runInAsyncScope(() => [
    runCleanup(adapter, group.queue, inbox, stopping.signal, report),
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
