import { checkOptions, checkPositiveInteger, invalidArgument } from '../../internal/arguments.js';
import type { DeadLetter, Outbox } from '../outbox.js';
import { anyQueueOf, isJobId } from '../pg-boss/job-format.js';
import type { OutboxStorage } from '../storage.js';

export async function deadLetters(
  storage: OutboxStorage,
  group: string,
  options: Parameters<Outbox['deadLetters']>[1] = {},
): Promise<DeadLetter[]> {
  const queue = anyQueueOf(group, 'deadLetters');
  checkOptions(options, ['limit', 'after'], 'deadLetters');
  const { limit = 100, after } = options;
  checkPositiveInteger(limit, 'deadLetters', 'limit');
  if (after !== undefined) checkIds([after], 'deadLetters');
  return storage.deadLetters(queue, { limit, after });
}

export async function resolveDeadLetters(
  storage: OutboxStorage,
  group: string,
  ids: readonly string[],
  how: 'retry' | 'discard',
): Promise<number> {
  const queue = anyQueueOf(group, how);
  checkIds(ids, how);
  return storage.resolveDeadLetters(queue, ids, how);
}

function checkIds(ids: unknown, caller: string): void {
  if (!Array.isArray(ids)) throw invalidArgument(caller, 'a list of ids from deadLetters()', ids);
  for (const id of ids) if (!isJobId(id)) throw invalidArgument(caller, 'an id from deadLetters()', id);
}
