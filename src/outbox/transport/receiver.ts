import { readUndecoded } from '../../cloudevents/undecoded.js';
import { invalidArgument } from '../../internal/arguments.js';
import { startConsumer, type OutboxContext } from '../consume.js';
import { resolveGroup } from '../group.js';
import { fromJobData, isTransportQueue, PREFIX, queueOf, transportQueueOf } from '../job.js';
import type { Consumer } from '../outbox.js';
import { COMPLETED } from '../outcome.js';
import type { Processor } from '../worker.js';
import { Copier } from './copier.js';
import { PositionRow } from './position.js';
import { codeOf, createReporter, type ReceiverSettings } from './transport.js';

/** Starts copying a broker's log. The receiver's own group keeps what is no CloudEvent, as dead letters. */
export async function startReceiver(context: OutboxContext, settings: ReceiverSettings): Promise<Consumer> {
  const { adapter, registry, received } = context;
  const { caller, kind, name, groups } = settings;
  const report = createReporter(settings);
  const queue = transportQueueOf(kind, name, caller);
  const given: unknown = groups;
  if (given !== undefined && !(Array.isArray(given) && given.length > 0))
    throw invalidArgument(caller, 'a list of group names as groups', given);
  const queues = groups?.map((group) => queueOf(group, caller));
  await checkGroups(context, queues, caller);
  await received.prepare();

  const copier = new Copier({
    ...context,
    settings,
    queue,
    queues,
    report,
    row: await PositionRow.open(adapter, queue),
  });
  // A wrong name fails the start. An outage or a gap does not, because the rest of the service can still work.
  await copier.check().catch((error: unknown) => {
    if (codeOf(error) === 'TYPEMUX_STREAM_MISSING' || error instanceof TypeError) throw error;
  });

  // After a limit was raised, `retry` brings such a message to the local groups.
  const process: Processor['process'] = async (job) => {
    try {
      const event = readUndecoded(fromJobData(job.data), registry.limits);
      await received.transact((tx) => received.store([event], tx, queues));
      return { outcome: COMPLETED };
    } catch (error) {
      report(error);
      return {
        outcome: { status: (error as Error).name === 'CloudEventError' ? 'deadletter' : 'failed', error },
      };
    }
  };
  const stopping = new AbortController();
  const group = resolveGroup(queue, [], {});
  const consumer = await startConsumer(
    context,
    group,
    { concurrency: 1, process },
    { onStop: () => stopping.abort() },
  );
  const copying = copier.run(stopping.signal);
  const stop = (): Promise<void> => consumer.stop().then(() => copying);
  return { stop, [Symbol.asyncDispose]: stop };
}

/** A receiver that started before its groups would pass over every event. */
async function checkGroups(
  { adapter }: OutboxContext,
  queues: readonly string[] | undefined,
  caller: string,
): Promise<void> {
  const subscribed = (await adapter.boss.getSubscriptions())
    .map(({ name }) => name)
    .filter((name) => name.startsWith(PREFIX) && !isTransportQueue(name));
  const missing = queues?.find((queue) => !subscribed.includes(queue));
  if (subscribed.length > 0 && !missing) return;
  const which = missing ? `the group ${missing.slice(PREFIX.length)} has no` : 'no group has a';
  throw new Error(
    `${caller}() would pass over every event, because ${which} subscription. Call outbox.consume() first.`,
  );
}
