import type { PgBoss } from 'pg-boss';
import { checkRegistry } from '../cloudevents/event-registry.js';
import { readAllUndecoded } from '../cloudevents/undecoded.js';
import { checkFunction, checkOptions, checkString, invalidArgument } from '../internal/arguments.js';
import { OUTBOX } from '../internal/process-state.js';
import { consume, type OutboxContext } from './consume.js';
import { listDeadLetters, resolveDeadLetters } from './dead-letters.js';
import { waitUntilIdle } from './idle.js';
import type { OutboxInternals } from './internals.js';
import { anyQueueOf, PREFIX, queueOf } from './job.js';
import type { Outbox, OutboxOptions } from './outbox.js';
import { checkSchema, INSTALL_PG_BOSS, isSupportedBoss, PgBossAdapter } from './pg-boss-adapter.js';
import { Producer } from './producer.js';
import { ReceivedEvents } from './received-events.js';
import { readStats } from './stats.js';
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
  checkBoss(boss);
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
    consume: (group, mux, settings, publisher) =>
      consume(context, queueOf(group, 'consume'), mux, settings, publisher),
    startSender: (settings) => startSender(context, settings),
    startReceiver: (settings) => startReceiver(context, settings),
  };
  const outbox: Outbox = {
    add: (events, tx) => producer.add(events, tx),
    consume: async (group, mux, settings = {}) => consume(context, queueOf(group, 'consume'), mux, settings),
    async receive(input) {
      const events = await readAllUndecoded(input, registry.limits, 'receive');
      return received.transact((tx) => received.store(events, tx));
    },
    idle: (settings = {}) => waitUntilIdle(context, settings),
    stats: () => readStats(adapter),
    deadLetters: async (group, page = {}) => listDeadLetters(adapter, anyQueueOf(group, 'deadLetters'), page),
    retry: async (group, ids) => resolveDeadLetters(adapter, anyQueueOf(group, 'retry'), ids, 'retry'),
    discard: async (group, ids) => resolveDeadLetters(adapter, anyQueueOf(group, 'discard'), ids, 'discard'),
    async unsubscribe(group, type) {
      checkString(type, 'unsubscribe', "the event's stored name");
      const queue = anyQueueOf(group, 'unsubscribe');
      await adapter.cache(queue);
      await adapter.boss.unsubscribe(PREFIX + type, queue);
    },
  };
  return Object.assign(outbox, { [OUTBOX]: internals });
}

function checkBoss(boss: unknown): asserts boss is PgBoss {
  if (!isSupportedBoss(boss)) {
    const hint = `If that is a PgBoss, it is of an older version. ${INSTALL_PG_BOSS}`;
    throw invalidArgument('createOutbox', 'a PgBoss of version 12.40 or later as boss', boss, hint);
  }
}
