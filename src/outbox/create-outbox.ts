import { checkBoolean, checkFunction, checkOptions, invalidArgument } from '../internal/arguments.js';
import { checkCommonOptions, COMMON_OPTIONS } from './assemble-outbox.js';
import type { Outbox, OutboxOptions } from './outbox.js';
import { checkSchema, INSTALL_PG_BOSS, isSupportedBoss, PgBossAdapter } from './pg-boss/adapter.js';
import { postgresOutbox } from './postgres-outbox.js';

/**
 * Makes a transactional outbox on a started pg-boss.
 *
 * @example
 * const outbox = createOutbox({ boss, registry });
 * await unitOfWork(() => placeOrder('42'), { transaction: pgTransaction(pool), beforeCommit: outbox.add });
 */
export function createOutbox(options: OutboxOptions): Outbox {
  checkOptions(
    options,
    ['boss', 'schema', 'transaction', 'preparedStatements', ...COMMON_OPTIONS],
    'createOutbox',
  );
  const { boss, schema, transaction, preparedStatements } = options;
  if (!isSupportedBoss(boss)) {
    const hint = `If that is a PgBoss, it is of an older version. ${INSTALL_PG_BOSS}`;
    throw invalidArgument('createOutbox', 'a PgBoss of version 12.40 or later as boss', boss, hint);
  }
  if (schema !== undefined) checkSchema(schema, 'createOutbox');
  checkCommonOptions(options, 'createOutbox');
  if (transaction !== undefined) checkFunction(transaction, 'createOutbox', 'transaction');
  if (preparedStatements !== undefined)
    checkBoolean(preparedStatements, 'createOutbox', 'preparedStatements');
  return postgresOutbox(new PgBossAdapter(boss, schema), { ...options });
}
