import type { EventRegistry } from '../cloudevents/event-registry.js';
import { coreOf } from '../mux/core/core.js';
import type { TypeMux } from '../mux/type-mux.js';
import { Courier } from './job-processor.js';
import type { Engine } from './pg-boss-adapter.js';
import { declareGroup, describeGroup } from './group.js';
import { keepHouse } from './cleanup.js';
import { Inbox } from './inbox.js';
import type { ConsumeOptions, Consumer } from './outbox.js';
import type { Producer } from './producer.js';

export async function consume(
  { engine, registry, producer }: { engine: Engine; registry: EventRegistry; producer: Producer },
  queue: string,
  mux: TypeMux,
  options: ConsumeOptions,
): Promise<Consumer> {
  const { boss } = engine;
  const core = coreOf(mux, 'consume');
  core.lifecycle.checkOpen('consume');
  const group = describeGroup(queue, core, registry, options);
  const inbox = options.inbox === undefined ? undefined : new Inbox(engine, producer, queue, options.inbox);
  await inbox?.install();
  await declareGroup(engine, group);

  const courier = new Courier({ group, mux, registry, producer, inbox });
  // NOTIFY tells of new jobs only. Polling finds retries, and with NOTIFY on it would be 30 s apart.
  const polling = { pollingIntervalSeconds: 1, notifyPollingIntervalSeconds: 1 };
  const id: string = await boss.work(
    queue,
    { batchSize: group.concurrency, perJobResults: true, ...polling },
    async (jobs) => {
      const results = await courier.deliver(jobs);
      // Or the worker would sleep before its next fetch, however long the backlog.
      boss.notifyWorker(id);
      return results;
    },
  );

  const ended = new AbortController();
  const housekeeping = keepHouse(engine, queue, inbox, ended.signal);
  let stopping: Promise<unknown> | undefined;
  const stop = async (): Promise<void> => {
    ended.abort();
    detach();
    boss.off('stopped', stopInBackground);
    await (stopping ??= Promise.all([boss.offWork(queue, { id, wait: true }), housekeeping]));
  };
  const stopInBackground = (): void => void stop();
  // On a closed mux every delivery would fail, and use up its retries.
  const detach = core.lifecycle.attach({ closing: stopInBackground });
  boss.on('stopped', stopInBackground);
  if (core.lifecycle.closed) await stop();
  return { stop, [Symbol.asyncDispose]: stop };
}
