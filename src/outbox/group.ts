import { checkBoolean, checkPositiveInteger, invalidArgument } from '../internal/arguments.js';
import { PREFIX } from './job.js';
import type { ConsumeOptions } from './outbox.js';
import { ORDERED_POLICY, type PgBossAdapter } from './pg-boss-adapter.js';

/** A group's options, checked and with their defaults. */
export interface Group {
  readonly queue: string;
  /** The stored names that this process subscribes the group to. */
  readonly types: readonly string[];
  readonly concurrency: number;
  readonly retries: number;
  readonly retryDelaySeconds: number;
  readonly maxRetryDelaySeconds: number;
  readonly timeoutSeconds: number;
  /** When pg-boss takes a fetched job back. It covers the timeout, and the wait for a slot or a connection. */
  readonly expireInSeconds: number;
  readonly ordered: boolean;
  readonly notify: boolean;
}

export const CONSUME_OPTIONS = [
  'types',
  'concurrency',
  'retries',
  'retryDelaySeconds',
  'retryIf',
  'timeoutSeconds',
  'ordered',
  'notify',
  'inbox',
];

const MAX_RETRY_DELAY_SECONDS = 3600;
/** The least time that a job's expiry must leave beyond the timeout. */
export const EXPIRY_MARGIN_SECONDS = 2;
const MAX_WAIT_SECONDS = 300;

export function resolveGroup(queue: string, types: readonly string[], options: ConsumeOptions): Group {
  const {
    concurrency = 10,
    retries = 10,
    retryDelaySeconds = 1,
    timeoutSeconds = 300,
    ordered = false,
    notify = true,
  } = options;
  for (const [name, count] of Object.entries({ concurrency, retryDelaySeconds, timeoutSeconds }))
    checkPositiveInteger(count, 'consume', name);
  if (!Number.isInteger(retries) || retries < 0)
    throw invalidArgument('consume', 'a whole number from 0 as retries', retries);
  checkBoolean(ordered, 'consume', 'ordered');
  checkBoolean(notify, 'consume', 'notify');
  const expireInSeconds = timeoutSeconds + Math.min(timeoutSeconds, MAX_WAIT_SECONDS) + EXPIRY_MARGIN_SECONDS;
  return {
    queue,
    types,
    concurrency,
    retries,
    retryDelaySeconds,
    maxRetryDelaySeconds: MAX_RETRY_DELAY_SECONDS,
    timeoutSeconds,
    expireInSeconds,
    ordered,
    notify,
  };
}

/** Creates the group's queue or brings it up to date, and subscribes it. */
export async function declareGroup(adapter: PgBossAdapter, group: Group): Promise<void> {
  const { boss } = adapter;
  const policy = group.ordered ? ORDERED_POLICY : 'standard';
  const settings = {
    notify: group.notify,
    retryLimit: group.retries,
    retryDelay: group.retryDelaySeconds,
    retryBackoff: true,
    retryDelayMax: group.maxRetryDelaySeconds,
    expireInSeconds: group.expireInSeconds,
    heartbeatSeconds: 30,
    // pg-boss would delete waiting jobs after 14 days and failed ones after 7. These are the maximum
    // retention, and 0, which turns deletion off.
    retentionSeconds: 2 ** 31 - 1,
    deleteAfterSeconds: 0,
  };
  await boss.createQueue(group.queue, { ...settings, policy });
  // Read with our own SQL, which also shows a wrong `schema` option before anything is stored.
  const schema = await adapter.schema();
  const [stored] = await adapter.query<{ policy: string }>(
    `select policy from ${schema}.queue where name = $1`,
    [group.queue],
  );
  if (!stored)
    throw new Error(
      `pg-boss does not use the schema ${schema}. Give createOutbox() the same schema as PgBoss.`,
    );
  if ((stored.policy === ORDERED_POLICY) !== group.ordered) {
    throw new Error(
      `The group of ${group.queue} exists with ordered: ${String(!group.ordered)}, which cannot change. ` +
        'Keep that setting, or start a group with another name.',
    );
  }
  // createQueue ignores the settings for a queue that exists.
  await boss.updateQueue(group.queue, settings);
  await adapter.cache(group.queue);
  // Subscriptions are never removed here: in a rolling deploy, an old process must not remove those of a new one.
  for (const type of group.types) await boss.subscribe(PREFIX + type, group.queue);
}
