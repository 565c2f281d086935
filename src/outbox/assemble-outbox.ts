import {
  checkContextEntries,
  checkContextNames,
  checkRegistry,
  contextFrom,
  readEventTexts,
} from '../cloudevents/internals.js';
import { checkFunction, checkOptions, checkString } from '../internal/arguments.js';
import { isPlainPrototype } from '../internal/describe.js';
import { OUTBOX } from '../internal/process-state.js';
import { deadLetters, resolveDeadLetters } from './admin/dead-letters.js';
import { waitUntilIdle } from './admin/idle.js';
import { consume, subscribe } from './consume/consume.js';
import type { OutboxContext } from './consume/consumer.js';
import { storeReceived } from './inbox/store-received.js';
import type { OutboxInternals } from './outbox-internals.js';
import type { Consumer, Outbox, OutboxOptions, ReceiveOptions } from './outbox.js';
import { anyQueueOf } from './pg-boss/job-format.js';
import { Producer } from './produce/producer.js';
import { Scheduler } from './schedule/scheduler.js';
import type { OutboxStorage } from './storage.js';
import { forward } from './transport/forward.js';
import { startSender } from './transport/sender.js';
import type { ReceiverSettings } from './transport/transport.js';

/** The options that do not depend on the storage. */
export const COMMON_OPTIONS = ['registry', 'keyOf', 'onUnrouted', 'context'] as const;
type CommonOptions = Pick<OutboxOptions, (typeof COMMON_OPTIONS)[number]>;

export function checkCommonOptions(
  { registry, keyOf, onUnrouted, context }: CommonOptions,
  caller: string,
): void {
  checkRegistry(registry, caller);
  if (keyOf !== undefined) checkFunction(keyOf, caller, 'keyOf');
  if (onUnrouted !== undefined) checkFunction(onUnrouted, caller, 'onUnrouted');
  if (context !== undefined) checkContextEntries(context, caller);
}

/** Makes an outbox from options that are checked. */
export function assembleOutbox(
  storage: OutboxStorage,
  options: CommonOptions,
  startReceiver: (context: OutboxContext, settings: ReceiverSettings) => Promise<Consumer>,
): Outbox {
  const { registry, context: contextEntries = {} } = options;
  const eventContext = contextFrom(contextEntries);
  const producer = new Producer(storage, options, eventContext);
  const workers: OutboxContext['workers'] = new Map();
  const scheduler = new Scheduler(storage, options, workers);
  const context: OutboxContext = {
    storage,
    registry,
    producer,
    scheduler,
    eventContext,
    workers,
    stops: new Set(),
    hosts: new Set(),
  };
  const internals: OutboxInternals = {
    registry,
    contextEntries,
    hasKeyOf: options.keyOf !== undefined,
    producer,
    scheduler,
    storage,
    hosts: context.hosts,
    subscribe: (group, mux, settings) => subscribe(context, group, mux, settings),
    consume: (group, mux, settings, host) => consume(context, group, mux, settings, host),
    async stopConsumers(signal) {
      // A consumer that was starting may have joined meanwhile.
      while (context.stops.size > 0) await Promise.all([...context.stops].map((stop) => stop({ signal })));
    },
    startSender: (settings) => startSender(context, settings),
    startReceiver: (settings) => startReceiver(context, settings),
  };
  const outbox: Outbox = {
    add: producer.add,
    consume: (group, mux, settings) => consume(context, group, mux, settings),
    forward: (name, settings) => forward(context, name, settings),
    async receive(input: string | object, settings?: ReceiveOptions) {
      const acceptContext = acceptedNames(settings);
      const events = await readEventTexts(input, registry.limits, 'receive');
      return storage.transactToReceive((tx) => storeReceived(context, events, tx, { acceptContext }));
    },
    idle: (settings = {}) => waitUntilIdle(context, settings),
    stats: () => storage.stats(),
    deadLetters: (group, page) => deadLetters(storage, group, page),
    retry: (group, ids) => resolveDeadLetters(storage, group, ids, 'retry'),
    discard: (group, ids) => resolveDeadLetters(storage, group, ids, 'discard'),
    async unsubscribe(group, type) {
      checkString(type, 'unsubscribe', "the event's stored name");
      await storage.unsubscribe(anyQueueOf(group, 'unsubscribe'), type);
    },
  };
  return Object.assign(outbox, { [OUTBOX]: internals });
}

/** Other arguments are ignored, because `receive` is also used as a callback, as in `bodies.map(outbox.receive)`. */
function acceptedNames(options: unknown): readonly string[] {
  if (
    typeof options !== 'object' ||
    !options ||
    !isPlainPrototype(Object.getPrototypeOf(options) as object | null)
  )
    return [];
  checkOptions(options, ['acceptContext'], 'receive');
  const { acceptContext = [] } = options as ReceiveOptions;
  checkContextNames(acceptContext, 'receive', 'acceptContext');
  return acceptContext;
}
