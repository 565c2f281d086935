import { checkContextNames, contextFrom, readEventTexts } from '../cloudevents/internals.js';
import { checkOptions, checkString } from '../internal/arguments.js';
import { isPlainPrototype } from '../internal/describe.js';
import { OUTBOX } from '../internal/process-state.js';
import { deadLetters, resolveDeadLetters } from './admin/dead-letters.js';
import { waitUntilIdle } from './admin/idle.js';
import { readStats } from './admin/stats.js';
import { consume, subscribe } from './consume/consume.js';
import type { OutboxContext } from './consume/consumer.js';
import { ReceivedEvents } from './inbox/received-events.js';
import type { OutboxInternals } from './outbox-internals.js';
import type { Outbox, OutboxOptions, ReceiveOptions } from './outbox.js';
import type { PgBossAdapter } from './pg-boss/adapter.js';
import { DatabaseIdentity } from './pg-boss/database-identity.js';
import { anyQueueOf } from './pg-boss/job-format.js';
import { unsubscribe } from './pg-boss/queues.js';
import { Producer } from './produce/producer.js';
import { startReceiver } from './transport/receiver.js';
import { startSender } from './transport/sender.js';

/** Makes an outbox from options that are checked. */
export function assembleOutbox(adapter: PgBossAdapter, options: Omit<OutboxOptions, 'boss'>): Outbox {
  const { registry, context: contextEntries = {} } = options;
  const eventContext = contextFrom(contextEntries);
  const producer = new Producer(adapter, options, eventContext);
  const received = new ReceivedEvents(adapter, options);
  const identity = new DatabaseIdentity(adapter);
  const context: OutboxContext = { adapter, registry, producer, received, eventContext, workers: new Map() };
  const internals: OutboxInternals = {
    registry,
    contextEntries,
    hasKeyOf: options.keyOf !== undefined,
    producer,
    sharesConnections: () => !adapter.canBeginTransaction,
    prepare: () => identity.refresh(),
    canStoreIn: (tx) => identity.canStoreIn(tx),
    subscribe: (group, mux, settings) => subscribe(context, group, mux, settings),
    consume: (group, mux, settings, host) => consume(context, group, mux, settings, host),
    stopConsumers: (signal) => Promise.all([...context.workers.values()].map(({ stop }) => stop({ signal }))),
    startSender: (settings) => startSender(context, settings),
    startReceiver: (settings) => startReceiver(context, settings),
  };
  const outbox: Outbox = {
    add: producer.add,
    consume: (group, mux, settings) => consume(context, group, mux, settings),
    async receive(input: string | object, settings?: ReceiveOptions) {
      const acceptContext = acceptedNames(settings);
      const events = await readEventTexts(input, registry.limits, 'receive');
      return received.transact((tx) => received.store(events, tx, { acceptContext }));
    },
    idle: (settings = {}) => waitUntilIdle(context, settings),
    stats: () => readStats(adapter),
    deadLetters: (group, page) => deadLetters(adapter, group, page),
    retry: (group, ids) => resolveDeadLetters(adapter, group, ids, 'retry'),
    discard: (group, ids) => resolveDeadLetters(adapter, group, ids, 'discard'),
    async unsubscribe(group, type) {
      checkString(type, 'unsubscribe', "the event's stored name");
      await unsubscribe(adapter, anyQueueOf(group, 'unsubscribe'), type);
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
