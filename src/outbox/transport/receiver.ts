import { checkContextNames, readStoredEvent } from '../../cloudevents/internals.js';
import { invalidArgument } from '../../internal/arguments.js';
import { codeOf } from '../../internal/code-of.js';
import { startConsumer } from '../consume/consumer.js';
import { resolveGroup } from '../consume/group.js';
import type { Processor } from '../delivery/delivery.js';
import { COMPLETED } from '../delivery/job.js';
import { storeReceived } from '../inbox/store-received.js';
import type { Consumer } from '../outbox.js';
import {
  fromJobData,
  groupNameOf,
  isTransportQueue,
  queueOf,
  transportQueueOf,
} from '../pg-boss/job-format.js';
import { subscribedQueues } from '../pg-boss/queues.js';
import { Copier, type ReceiverContext } from './copier.js';
import { PositionCheck } from './position-check.js';
import { PositionRow } from './position.js';
import { createReporter } from './reporter.js';
import type { ReceiverSettings } from './transport.js';

/** Starts copying a broker's log. The receiver's own group keeps what is no CloudEvent, as dead letters. */
export async function startReceiver(context: ReceiverContext, settings: ReceiverSettings): Promise<Consumer> {
  const { adapter, registry, received } = context;
  const { caller, kind, name, groups, acceptContext } = settings;
  const report = createReporter(context, settings);
  const queue = transportQueueOf(kind, name, caller);
  const given: unknown = groups;
  if (given !== undefined && !(Array.isArray(given) && given.length > 0))
    throw invalidArgument(caller, 'a list of group names as groups', given);
  const queues = groups?.map((group) => queueOf(group, caller));
  checkContextNames(acceptContext, caller, 'acceptContext');
  const admission = { queues, acceptContext: [...acceptContext] };
  await checkGroups(context, queues, caller);
  await received.prepare();

  const row = await PositionRow.open(adapter, queue);
  const check = new PositionCheck(row, settings, report);
  const copier = new Copier({ ...context, settings, queue, admission, report, row, check });
  // A wrong name fails the start. An outage or a gap does not, because the rest of the service can still work.
  await check.run().catch((error: unknown) => {
    if (codeOf(error) === 'TYPEMUX_STREAM_MISSING' || error instanceof TypeError) throw error;
  });

  // After a limit was raised, `retry` brings such a message to the local groups.
  const process: Processor['process'] = async ({ job }) => {
    try {
      const event = readStoredEvent(fromJobData(job.data), registry.limits);
      await received.transact((tx) => storeReceived(context, [event], tx, admission));
      return COMPLETED;
    } catch (error) {
      report(error);
      return { status: (error as Error).name === 'CloudEventError' ? 'deadletter' : 'failed', error };
    }
  };
  const beside = (stopping: AbortSignal): Promise<void> => copier.run(stopping);
  return startConsumer(context, resolveGroup(queue, [], {}), { concurrency: 1, process }, { beside });
}

/** A receiver that started before its groups would pass over every event. */
async function checkGroups(
  { adapter }: ReceiverContext,
  queues: readonly string[] | undefined,
  caller: string,
): Promise<void> {
  const subscribed = (await subscribedQueues(adapter)).filter((queue) => !isTransportQueue(queue));
  const missing = queues?.find((queue) => !subscribed.includes(queue));
  if (subscribed.length > 0 && !missing) return;
  const which = missing ? `the group ${groupNameOf(missing)} has no` : 'no group has a';
  throw new Error(
    `${caller}() would pass over every event, because ${which} subscription. Call outbox.consume() first.`,
  );
}
