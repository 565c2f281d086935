import type { EventRegistry } from '../cloudevents/event-registry.js';
import { internalsOf, type TypeMux } from '../mux/index.js';
import { runCleanup } from './cleanup.js';
import { declareGroup, resolveGroup } from './group.js';
import { Inbox } from './inbox.js';
import { JobProcessor } from './job-processor.js';
import type { ConsumeOptions, Consumer } from './outbox.js';
import type { PgBossAdapter } from './pg-boss-adapter.js';
import type { Producer } from './producer.js';

export async function consume(
  { adapter, registry, producer }: { adapter: PgBossAdapter; registry: EventRegistry; producer: Producer },
  queue: string,
  mux: TypeMux,
  options: ConsumeOptions,
): Promise<Consumer> {
  const { boss } = adapter;
  const internals = internalsOf(mux, 'consume');
  internals.checkOpen('consume');
  const group = resolveGroup(queue, internals, registry, options);
  const inbox = options.inbox === undefined ? undefined : new Inbox(adapter, producer, queue, options.inbox);
  await inbox?.install();
  await declareGroup(adapter, group);

  const processor = new JobProcessor({ group, mux, registry, producer, inbox });
  // NOTIFY signals new jobs only. Polling finds retries, and with NOTIFY on it would be 30 s apart.
  const polling = { pollingIntervalSeconds: 1, notifyPollingIntervalSeconds: 1 };
  const id: string = await boss.work(
    queue,
    { batchSize: group.concurrency, perJobResults: true, ...polling },
    async (jobs) => {
      const results = await processor.deliver(jobs);
      // Otherwise the worker would sleep before its next fetch, however long the backlog.
      boss.notifyWorker(id);
      return results;
    },
  );

  const ended = new AbortController();
  const cleanup = runCleanup(adapter, queue, inbox, ended.signal);
  let stopping: Promise<unknown> | undefined;
  const stop = async (): Promise<void> => {
    ended.abort();
    detach();
    boss.off('stopped', stopInBackground);
    await (stopping ??= Promise.all([boss.offWork(queue, { id, wait: true }), cleanup]));
  };
  const stopInBackground = (): void => void stop();
  // On a closed mux every delivery would fail, and use up its retries.
  const detach = internals.addLifecycleHooks({ closing: stopInBackground });
  boss.on('stopped', stopInBackground);
  if (internals.closed) await stop();
  return { stop, [Symbol.asyncDispose]: stop };
}
