import type { EventRegistry } from '../cloudevents/event-registry.js';
import { checkFunction, checkOptions } from '../internal/arguments.js';
import { internalsOf, type TypeMux } from '../mux/index.js';
import type { Publisher } from '../publisher.js';
import { runCleanup } from './cleanup.js';
import { CONSUME_OPTIONS, declareGroup, resolveGroup, type Group } from './group.js';
import { selectTypes, watchHandlers } from './handler-checks.js';
import { Inbox } from './inbox.js';
import { JobProcessor } from './job-processor.js';
import type { ConsumeOptions, Consumer } from './outbox.js';
import type { PgBossAdapter } from './pg-boss-adapter.js';
import type { Producer } from './producer.js';
import type { ReceivedEvents } from './received-events.js';
import { Worker, type Processor } from './worker.js';

/** What the functions of one outbox share. */
export interface OutboxContext {
  readonly adapter: PgBossAdapter;
  readonly registry: EventRegistry;
  readonly producer: Producer;
  readonly received: ReceivedEvents;
  /** The running consumers of this process, each with its mux. */
  readonly workers: Map<Worker, TypeMux | undefined>;
}

export async function consume(
  context: OutboxContext,
  queue: string,
  mux: TypeMux,
  options: ConsumeOptions,
  publisher?: Publisher,
): Promise<Consumer> {
  const { adapter, registry, producer } = context;
  const internals = internalsOf(mux, 'consume');
  internals.checkOpen('consume');
  checkOptions(options, CONSUME_OPTIONS, 'consume');
  const { types, retryIf } = options;
  if (retryIf !== undefined) checkFunction(retryIf, 'consume', 'retryIf');
  const group = resolveGroup(queue, selectTypes(internals, registry, types), options);
  const inbox =
    options.inbox === undefined ? undefined : await Inbox.open({ adapter, producer, group }, options.inbox);

  const processor = new JobProcessor({ adapter, group, mux, registry, producer, inbox, retryIf, publisher });
  const detach: (() => void)[] = [];
  const consumer = await startConsumer(context, group, processor, {
    mux,
    inbox,
    onStop: () => detach.forEach((remove) => remove()),
  });
  detach.push(
    watchHandlers(internals, registry, group, types !== undefined),
    internals.addLifecycleHooks({ closing: () => void consumer.stop() }),
  );
  if (internals.closed) await consumer.stop();
  return consumer;
}

/** Declares the group, and runs its worker and its cleanup until it or pg-boss is stopped. */
export async function startConsumer(
  { adapter, workers }: OutboxContext,
  group: Group,
  processor: Processor,
  { mux, inbox, onStop }: { mux?: TypeMux; inbox?: Inbox | undefined; onStop?: () => void },
): Promise<Consumer> {
  await declareGroup(adapter, group);
  const worker = new Worker(adapter, group, processor);
  await worker.start();
  workers.set(worker, mux);

  const ended = new AbortController();
  const cleanup = runCleanup(adapter, group.queue, inbox, ended.signal);
  let stopping: Promise<unknown> | undefined;
  const stop = async (): Promise<void> => {
    ended.abort();
    onStop?.();
    workers.delete(worker);
    adapter.boss.off('stopped', stopInBackground);
    await (stopping ??= Promise.all([worker.stop(), cleanup]));
  };
  const stopInBackground = (): void => void stop();
  adapter.boss.on('stopped', stopInBackground);
  return { stop, [Symbol.asyncDispose]: stop };
}
