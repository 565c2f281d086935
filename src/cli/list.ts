import { listTimers, type PgBossAdapter, type WaitingEvent } from '../outbox/admin/index.js';
import type { Command } from './arguments.js';
import { linesOf, summaryOf } from './causes.js';
import {
  formatAge,
  printableLines,
  printFields,
  printJson,
  printTable,
  shorten,
  type Cell,
} from './output.js';
import { exitCodeOf, nounOf, selectEvents, type Selected } from './select.js';

export async function listEvents(command: Command, adapter: PgBossAdapter): Promise<number> {
  const rows: unknown[] = [];
  let found = 0;
  for await (const selected of selectEvents(command, adapter)) {
    if (++found > command.limit) break;
    rows.push(command.json ? { ...selected, event: undefined } : rowOf(selected));
  }
  if (found > command.limit)
    console.error(`Only the first ${command.limit} are listed. Raise --limit to see more.`);
  const header = command.waiting
    ? ['ID', 'TYPE', 'ATTEMPTS', 'NEXT TRY', 'KEY', 'LAST ERROR']
    : ['ID', 'TYPE', 'AGE', 'ATTEMPTS', 'KEY', 'BEHIND', 'CAUSE'];
  if (command.json) printJson(rows);
  else printTable(header, rows as Cell[][]);
  if (command.waiting && found === 0) await hintAtDueTimers(adapter);
  return exitCodeOf(command, found);
}

/** They count in a group's backlog, but are not yet its events. */
async function hintAtDueTimers(adapter: PgBossAdapter): Promise<void> {
  const [earliest] = await listTimers(adapter, { id: undefined, type: undefined, limit: 1 });
  if (earliest && earliest.dueAt <= new Date())
    console.error(
      'Scheduled events are due, and no consumer has fired them yet. typemux scheduled lists them.',
    );
}

function rowOf(selected: Selected): Cell[] {
  const { id, attempts } = selected;
  const type = shorten(selected.type ?? '-', 42);
  const key = selected.key && shorten(selected.key, 36);
  const cause = selected.cause && summaryOf(selected.cause);
  if ('state' in selected) return [id, type, attempts, nextTryOf(selected), key, cause];
  const age = formatAge((Date.now() - selected.failedAt.getTime()) / 1000);
  return [id, type, age, attempts, key, selected.waitingBehind, cause];
}

function nextTryOf({ state, nextTryAt }: WaitingEvent): string {
  const seconds = (nextTryAt.getTime() - Date.now()) / 1000;
  return state !== 'waiting' ? state : seconds > 0 ? `in ${formatAge(Math.ceil(seconds))}` : 'due';
}

export async function countEvents(command: Command, adapter: PgBossAdapter): Promise<number> {
  const counts = new Map<string | null, number>();
  for await (const { cause } of selectEvents(command, adapter)) {
    const summary = cause ? summaryOf(cause) : null;
    counts.set(summary, (counts.get(summary) ?? 0) + 1);
  }
  const commonest = [...counts].sort(([, a], [, b]) => b - a).slice(0, command.limit);
  if (counts.size > command.limit)
    console.error(`Only ${command.limit} of ${counts.size} causes are listed. Raise --limit to see more.`);
  if (command.json) printJson(commonest.map(([cause, count]) => ({ count, cause })));
  else
    printTable(
      ['COUNT', 'CAUSE'],
      commonest.map(([cause, count]) => [count, cause ?? '(no error)']),
    );
  return exitCodeOf(command, counts.size);
}

export async function showEvent(command: Command, adapter: PgBossAdapter): Promise<number> {
  for await (const selected of selectEvents(command, adapter)) {
    if (command.json) printJson(selected);
    else printEvent(selected);
    return 0;
  }
  console.error(`${command.group} has no ${nounOf(command)} with that ID.`);
  return 1;
}

function printEvent(selected: Selected): void {
  const { id, type, key, attempts, event, cause } = selected;
  const times =
    'state' in selected
      ? { 'next try': nextTryOf(selected) }
      : { failed: selected.failedAt.toISOString(), behind: selected.waitingBehind };
  printFields({ id, type: type ?? '-', key, attempts, ...times, event });
  if (cause) console.log(`${'cause'.padEnd(10)}${linesOf(cause).join(`\n${' '.repeat(10)}`)}`);
  if (cause?.stack) console.log(`\n${printableLines(cause.stack)}`);
}
