import { untilAborted } from '../../internal/abort.js';
import { codeOf } from '../../internal/code-of.js';
import { startConsumer, type OutboxContext } from '../consume/consumer.js';
import { resolveGroup } from '../consume/group.js';
import { namesOf } from '../consume/handler-checks.js';
import type { Processor } from '../delivery/delivery.js';
import { COMPLETED, postponed } from '../delivery/job.js';
import type { Consumer } from '../outbox.js';
import { digest, fromJobData, transportQueueOf } from '../pg-boss/job-format.js';
import { createReporter, type SenderSettings } from './transport.js';

const RETRY_SECONDS = 1;

/** A sender is an ordered group whose handler is the broker. */
export async function startSender(context: OutboxContext, settings: SenderSettings): Promise<Consumer> {
  const { caller, kind, name, types, send } = settings;
  const report = createReporter(settings);
  // Only a crash uses an attempt, and a crash is no reason to give up or to wait long.
  const options = { ordered: true, concurrency: 32, timeoutSeconds: 6, retries: 1_000_000 };
  const queue = transportQueueOf(kind, name, caller);
  const group = {
    ...resolveGroup(queue, namesOf(context.registry, types, caller), options),
    maxRetryDelaySeconds: 5,
  };

  const process: Processor['process'] = async (delivery) => {
    try {
      const text = fromJobData(delivery.job.data);
      const { source, id, type } = JSON.parse(text) as Record<'source' | 'id' | 'type', string>;
      return (await untilAborted(send({ id: digest(source, id), type, text }), delivery.signal))
        ? COMPLETED
        : postponed();
    } catch (error) {
      report(error);
      if (codeOf(error) === 'TYPEMUX_TOO_LARGE') return { status: 'deadletter', error };
      // A first failure frees its slot at once, so that many events which the broker refuses cannot hold up the others.
      delivery.pausesSlot = delivery.job.wasDelayed;
      return postponed(error, RETRY_SECONDS);
    }
  };
  return startConsumer(context, group, { concurrency: group.concurrency, process });
}
