import {
  attributeOf,
  listDeadLetters,
  listWaiting,
  PREFIX,
  type DeadLetter,
  type PgBossAdapter,
  type WaitingEvent,
} from '../outbox/admin/index.js';
import type { Command } from './arguments.js';
import { matches, withoutPasswords } from './causes.js';

export type Selected = (DeadLetter | WaitingEvent) & { readonly type: string | null };

const PAGE_SIZE = 100;

export const nounOf = ({ waiting }: Command): string => (waiting ? 'waiting event' : 'dead letter');

/** The events that the command names. It reads a page at a time, because an event can be a megabyte. */
export async function* selectEvents(command: Command, adapter: PgBossAdapter): AsyncGenerator<Selected> {
  const list = command.waiting ? listWaiting : listDeadLetters;
  for (let after: string | undefined; ;) {
    const page = await list(adapter, PREFIX + command.group, { limit: PAGE_SIZE, after, id: command.ids[0] });
    for (const stored of page) {
      const type = attributeOf(stored.event, 'type') ?? null;
      const cause = stored.cause && withoutPasswords(stored.cause);
      if (command.type !== undefined && command.type !== type) continue;
      if (command.cause === undefined || (cause && matches(cause, command.cause)))
        yield { ...stored, ...(cause && { cause }), type };
    }
    if (page.length < PAGE_SIZE) return;
    after = page.at(-1)?.id;
  }
}

/** A filter that matches nothing is probably misspelt, and must not pass for an empty list. */
export function exitCodeOf(command: Command, found: number): number {
  const { type, cause, group, waiting } = command;
  if (found > 0 || (type ?? cause) === undefined) return 0;
  // The values are not repeated, because one may hold a password.
  const filters = [type !== undefined && '--type', cause !== undefined && '--cause']
    .filter(Boolean)
    .join(' and ');
  const lister = waiting ? 'waiting' : 'dead-letters';
  console.error(
    `No ${nounOf(command)} of ${group} matches that ${filters}. typemux ${lister} ${group} lists them.`,
  );
  return 1;
}
