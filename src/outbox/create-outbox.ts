import { checkRegistry, readEventTexts } from '../cloudevents/internals.js';
import { checkFunction, checkOptions, checkString, invalidArgument } from '../internal/arguments.js';
import { OUTBOX } from '../internal/process-state.js';
import { deadLetters, resolveDeadLetters } from './admin/dead-letters.js';
import { waitUntilIdle } from './admin/idle.js';
import { readStats } from './admin/stats.js';
import { consume } from './consume/consume.js';
import type { OutboxContext } from './consume/consumer.js';
import { ReceivedEvents } from './inbox/received-events.js';
import type { OutboxInternals } from './internals.js';
import type { Outbox, OutboxOptions } from './outbox.js';
import { checkSchema, INSTALL_PG_BOSS, isSupportedBoss, PgBossAdapter } from './pg-boss/adapter.js';
import { anyQueueOf } from './pg-boss/job-format.js';
import { unsubscribe } from './pg-boss/queues.js';
import { Producer } from './produce/producer.js';
import { startReceiver } from './transport/receiver.js';
import { startSender } from './transport/sender.js';

/**
 * Makes a transactional outbox on a started pg-boss.
 *
 * @example
 * const outbox = createOutbox({ boss, registry });
 * await unitOfWork(() => placeOrder('42'), { transaction: pgTransaction(pool), beforeCommit: outbox.add });
 */
export function createOutbox(options: OutboxOptions): Outbox {
  checkOptions(options, ['boss', 'schema', 'registry', 'keyOf', 'onUnrouted', 'transaction'], 'createOutbox');
  const { boss, schema, registry, keyOf, onUnrouted, transaction } = options;
  if (!isSupportedBoss(boss)) {
    const hint = `If that is a PgBoss, it is of an older version. ${INSTALL_PG_BOSS}`;
    throw invalidArgument('createOutbox', 'a PgBoss of version 12.40 or later as boss', boss, hint);
  }
  if (schema !== undefined) checkSchema(schema, 'createOutbox');
  checkRegistry(registry, 'createOutbox');
  if (keyOf !== undefined) checkFunction(keyOf, 'createOutbox', 'keyOf');
  if (onUnrouted !== undefined) checkFunction(onUnrouted, 'createOutbox', 'onUnrouted');
  if (transaction !== undefined) checkFunction(transaction, 'createOutbox', 'transaction');

  const adapter = new PgBossAdapter(boss, schema);
  const producer = new Producer(adapter, { ...options });
  const received = new ReceivedEvents(adapter, options);
  const context: OutboxContext = { adapter, registry, producer, received, workers: new Map() };
  const internals: OutboxInternals = {
    registry,
    addUnlessStored: (event) => producer.addUnlessStored(event),
    consume: (group, mux, settings, publisher) => consume(context, group, mux, settings, publisher),
    startSender: (settings) => startSender(context, settings),
    startReceiver: (settings) => startReceiver(context, settings),
  };
  const outbox: Outbox = {
    add: (events, tx) => producer.add(events, tx),
    consume: (group, mux, settings) => consume(context, group, mux, settings),
    async receive(input) {
      const events = await readEventTexts(input, registry.limits, 'receive');
      return received.transact((tx) => received.store(events, tx));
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
