import { setTimeout } from 'node:timers/promises';
import { startConsumer, type OutboxContext } from '../consume.js';
import { resolveGroup } from '../group.js';
import { namesOf } from '../handler-checks.js';
import { digest, fromJobData, transportQueueOf } from '../job.js';
import type { Consumer } from '../outbox.js';
import { COMPLETED, postponed } from '../outcome.js';
import type { Processor } from '../worker.js';
import { codeOf, createReporter, type SenderSettings } from './transport.js';

const PAUSE_SECONDS = 1;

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

  const process: Processor['process'] = async (job) => {
    try {
      const text = fromJobData(job.data);
      const { source, id, type } = JSON.parse(text) as Record<'source' | 'id' | 'type', string>;
      await send({ id: digest(source, id), type, text });
      return { outcome: COMPLETED };
    } catch (error) {
      report(error);
      if (codeOf(error) === 'TYPEMUX_TOO_LARGE') return { outcome: { status: 'deadletter', error } };
      // The slot stays taken for a moment, so that an outage does not run through the backlog at full speed.
      return {
        outcome: postponed(PAUSE_SECONDS),
        released: setTimeout(PAUSE_SECONDS * 1000, undefined, { ref: false }),
      };
    }
  };
  return startConsumer(context, group, { concurrency: group.concurrency, process }, {});
}
