import { orderCannotChange, type QueueSettings } from '../storage.js';
import { TEST_CLOCK, withTestClock, type PgBossAdapter } from './adapter.js';
import { KEEP_FOREVER, ORDERED_POLICY, PREFIX } from './job-format.js';
import { TIMER_QUEUE, TIMER_QUEUE_OPTIONS } from './timers/format.js';

export async function declareQueue(adapter: PgBossAdapter, group: QueueSettings): Promise<void> {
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
    ...KEEP_FOREVER,
  };
  await boss.createQueue(group.queue, { ...settings, policy });
  // Read with our own SQL, which also shows a wrong `schema` option before anything is stored.
  const schema = await adapter.schema();
  const [stored] = await adapter.query<{ policy: string; isolation: string; clock: string | null }>(
    `select policy, current_setting('default_transaction_isolation') as isolation, current_setting('${TEST_CLOCK}', true) as clock
     from ${schema}.queue where name = $1`,
    [group.queue],
  );
  if (!stored)
    throw new Error(
      `pg-boss does not use the schema ${schema}. Give createOutbox() the same schema as PgBoss.`,
    );
  if ((stored.policy === ORDERED_POLICY) !== group.ordered) throw orderCannotChange(group);
  if (stored.clock === 'on') withTestClock.add(boss);
  if (stored.isolation === 'serializable') {
    adapter.warnOnce(
      'TYPEMUX_SERIALIZABLE',
      "The default isolation level of pg-boss's connections is serializable, so its statements conflict, and events are " +
        "late or repeated. Give PgBoss options: '-c default_transaction_isolation=read\\\\ committed'.",
    );
  }
  // createQueue ignores the settings for a queue that exists.
  await boss.updateQueue(group.queue, settings);
  await adapter.cache(group.queue);
  // Now, because transactions that create it wait for each other.
  await boss.createQueue(TIMER_QUEUE, { ...TIMER_QUEUE_OPTIONS });
  // Subscriptions are never removed here: in a rolling deploy, an old process must not remove those of a new one.
  for (const type of group.types) await boss.subscribe(PREFIX + type, group.queue);
}

export async function unsubscribe(adapter: PgBossAdapter, queue: string, type: string): Promise<void> {
  await adapter.cache(queue);
  await adapter.boss.unsubscribe(PREFIX + type, queue);
}

/** The queues of the groups that subscribe to this type, or to any. */
export async function subscribedQueues(adapter: PgBossAdapter, type?: string): Promise<string[]> {
  const subscriptions = await adapter.boss.getSubscriptions(type === undefined ? undefined : PREFIX + type);
  return subscriptions.map(({ name }) => name).filter((name) => name.startsWith(PREFIX));
}

export interface StoredGroup extends Pick<
  QueueSettings,
  'types' | 'ordered' | 'notify' | 'retries' | 'retryDelaySeconds' | 'expireInSeconds'
> {
  readonly name: string;
}

/** Each group as the process that started last has declared it. */
export async function listGroups(adapter: PgBossAdapter): Promise<StoredGroup[]> {
  const schema = await adapter.schema();
  return adapter.query(
    `select substr(name, length($1) + 1) as name, policy = '${ORDERED_POLICY}' as ordered, notify, retry_limit as retries,
       retry_delay as "retryDelaySeconds", expire_seconds as "expireInSeconds",
       array(select substr(event, length($1) + 1) from ${schema}.subscription s where s.name = q.name order by 1) as types
     from ${schema}.queue q where starts_with(name, $1) order by 1`,
    [PREFIX],
  );
}
