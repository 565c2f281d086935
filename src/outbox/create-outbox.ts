import { checkContextEntries, checkRegistry } from '../cloudevents/internals.js';
import { checkFunction, checkOptions, invalidArgument } from '../internal/arguments.js';
import { assembleOutbox } from './assemble-outbox.js';
import type { Outbox, OutboxOptions } from './outbox.js';
import { checkSchema, INSTALL_PG_BOSS, isSupportedBoss, PgBossAdapter } from './pg-boss/adapter.js';

const OPTIONS = ['boss', 'schema', 'registry', 'keyOf', 'onUnrouted', 'transaction', 'context'];

/**
 * Makes a transactional outbox on a started pg-boss.
 *
 * @example
 * const outbox = createOutbox({ boss, registry });
 * await unitOfWork(() => placeOrder('42'), { transaction: pgTransaction(pool), beforeCommit: outbox.add });
 */
export function createOutbox(options: OutboxOptions): Outbox {
  checkOptions(options, OPTIONS, 'createOutbox');
  const { boss, schema, registry, keyOf, onUnrouted, transaction, context } = options;
  if (!isSupportedBoss(boss)) {
    const hint = `If that is a PgBoss, it is of an older version. ${INSTALL_PG_BOSS}`;
    throw invalidArgument('createOutbox', 'a PgBoss of version 12.40 or later as boss', boss, hint);
  }
  if (schema !== undefined) checkSchema(schema, 'createOutbox');
  checkRegistry(registry, 'createOutbox');
  if (keyOf !== undefined) checkFunction(keyOf, 'createOutbox', 'keyOf');
  if (onUnrouted !== undefined) checkFunction(onUnrouted, 'createOutbox', 'onUnrouted');
  if (transaction !== undefined) checkFunction(transaction, 'createOutbox', 'transaction');
  if (context !== undefined) checkContextEntries(context, 'createOutbox');
  return assembleOutbox(new PgBossAdapter(boss, schema), { ...options });
}
