import type { EventRegistry } from '../cloudevents/event-registry.js';
import { eventClassList, isOfClass, type EventClass } from '../event.js';
import { checkBoolean, checkOptions, checkPositiveInteger, invalidArgument } from '../internal/arguments.js';
import { className } from '../internal/describe.js';
import type { MuxInternals } from '../mux/index.js';
import { PREFIX } from './job.js';
import type { ConsumeOptions } from './outbox.js';
import { isOrdered, type PgBossAdapter } from './pg-boss-adapter.js';

/** A group's options, checked and with their defaults. */
export interface Group {
  readonly queue: string;
  readonly types: readonly string[];
  readonly concurrency: number;
  readonly retries: number;
  readonly retryDelaySeconds: number;
  readonly timeoutSeconds: number;
  readonly ordered: boolean;
}

const OPTIONS = [
  'types',
  'concurrency',
  'retries',
  'retryDelaySeconds',
  'timeoutSeconds',
  'ordered',
  'inbox',
];

export function resolveGroup(
  queue: string,
  internals: MuxInternals,
  registry: EventRegistry,
  options: ConsumeOptions,
): Group {
  checkOptions(options, OPTIONS, 'consume');
  const {
    concurrency = 10,
    retries = 10,
    retryDelaySeconds = 1,
    timeoutSeconds = 300,
    ordered = false,
  } = options;
  for (const [name, count] of Object.entries({ concurrency, retryDelaySeconds, timeoutSeconds }))
    checkPositiveInteger(count, 'consume', name);
  if (!Number.isInteger(retries) || retries < 0)
    throw invalidArgument('consume', 'a whole number from 0 as retries', retries);
  checkBoolean(ordered, 'consume', 'ordered');

  const registeredUnder = (base: EventClass): typeof registry.types => {
    const found = registry.types.filter(
      (type) => type.class === base || isOfClass(type.class.prototype, base),
    );
    if (found.length > 0) return found;
    throw new TypeError(
      `consume() got ${className(base)} in types, but it is not registered. Add it to the registry.`,
    );
  };
  const types = options.types
    ? eventClassList(options.types, 'consume').flatMap(registeredUnder)
    : registry.types.filter((type) => internals.hasHandler(type.class));
  if (types.length === 0) {
    throw new TypeError(
      'consume() got a mux with no handler for any registered class. Add the handlers first.',
    );
  }
  return {
    queue,
    types: types.map(({ name }) => name),
    concurrency,
    retries,
    retryDelaySeconds,
    timeoutSeconds,
    ordered,
  };
}

/** Creates the group's queue or brings it up to date, and subscribes it. */
export async function declareGroup(adapter: PgBossAdapter, group: Group): Promise<void> {
  const { boss } = adapter;
  const policy = group.ordered ? 'key_strict_fifo' : 'standard';
  const settings = {
    notify: true,
    retryLimit: group.retries,
    retryDelay: group.retryDelaySeconds,
    retryBackoff: true,
    retryDelayMax: 3600,
    // Longer than our own timeout, because pg-boss's expiry fails the whole batch.
    expireInSeconds: group.timeoutSeconds + 2,
    heartbeatSeconds: 30,
    // pg-boss would delete waiting jobs after 14 days and failed ones after 7. These are the maximum
    // retention, and 0, which turns deletion off.
    retentionSeconds: 2 ** 31 - 1,
    deleteAfterSeconds: 0,
  };
  await boss.createQueue(group.queue, { ...settings, policy });
  if ((await isOrdered(boss, group.queue)) !== group.ordered) {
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
