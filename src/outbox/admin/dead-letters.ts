import { checkOptions, checkPositiveInteger, invalidArgument } from '../../internal/arguments.js';
import type { DeadLetter, Outbox } from '../outbox.js';
import type { PgBossAdapter } from '../pg-boss/adapter.js';
import { anyQueueOf, isJobId } from '../pg-boss/job-format.js';
import { listDeadLetters, resolveEvents } from '../pg-boss/stored-events.js';

export async function deadLetters(
  adapter: PgBossAdapter,
  group: string,
  options: Parameters<Outbox['deadLetters']>[1] = {},
): Promise<DeadLetter[]> {
  const queue = anyQueueOf(group, 'deadLetters');
  checkOptions(options, ['limit', 'after'], 'deadLetters');
  const { limit = 100, after } = options;
  checkPositiveInteger(limit, 'deadLetters', 'limit');
  if (after !== undefined) checkIds([after], 'deadLetters');
  // A misspelt group must not pass for one with no dead letters.
  await adapter.cache(queue);
  return listDeadLetters(adapter, queue, { limit, after });
}

export async function resolveDeadLetters(
  adapter: PgBossAdapter,
  group: string,
  ids: readonly string[],
  how: 'retry' | 'discard',
): Promise<number> {
  const queue = anyQueueOf(group, how);
  checkIds(ids, how);
  await adapter.cache(queue);
  return resolveEvents(adapter, queue, ids, how);
}

function checkIds(ids: unknown, caller: string): void {
  if (!Array.isArray(ids)) throw invalidArgument(caller, 'a list of ids from deadLetters()', ids);
  for (const id of ids) if (!isJobId(id)) throw invalidArgument(caller, 'an id from deadLetters()', id);
}
