import { checkCount, checkFlag, checkOptions, refusal } from '../internal/arguments.js';
import type { EventRegistry } from '../cloudevents/event-registry.js';
import { className } from '../internal/describe.js';
import { eventClassList, isOfClass, type EventClass } from '../event.js';
import type { Core } from '../mux/core/core.js';
import { isOrdered, type Engine } from './pg-boss-adapter.js';
import { PREFIX } from './job.js';
import type { ConsumeOptions } from './outbox.js';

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

export function hasHandler(core: Core, prototype: object): boolean {
  return core.table.route(prototype).entries.length > 0;
}

export function describeGroup(
  queue: string,
  core: Core,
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
    checkCount(count, 'consume', name);
  if (!Number.isInteger(retries) || retries < 0)
    throw refusal('consume', 'a whole number from 0 as retries', retries);
  checkFlag(ordered, 'consume', 'ordered');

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
    : registry.types.filter((type) => hasHandler(core, type.class.prototype));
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
export async function declareGroup(engine: Engine, group: Group): Promise<void> {
  const { boss } = engine;
  const policy = group.ordered ? 'key_strict_fifo' : 'standard';
  const settings = {
    notify: true,
    retryLimit: group.retries,
    retryDelay: group.retryDelaySeconds,
    retryBackoff: true,
    retryDelayMax: 3600,
    // Later than our own timeout, which fails one delivery, where this fails its whole batch.
    expireInSeconds: group.timeoutSeconds + 2,
    heartbeatSeconds: 30,
    // pg-boss would delete waiting jobs after 14 days and failed ones after 7. This is the longest, and never.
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
  await engine.cache(group.queue);
  // Only ever added to: in a rolling deploy, an old process must not take away what a new one needs.
  for (const type of group.types) await boss.subscribe(PREFIX + type, group.queue);
}
