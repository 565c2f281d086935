import {
  deleteTimer,
  listTimers,
  timerIdOf,
  type ListedTimer,
  type PgBossAdapter,
} from '../outbox/admin/index.js';
import type { Command } from './arguments.js';
import { formatAge, printFields, printJson, printTable, shorten } from './output.js';

const NOT_FOUND = 'No such event is scheduled. It may have been due already. typemux scheduled lists them.';

/** Lists the scheduled events, or shows or cancels one. */
export async function runScheduled(command: Command, adapter: PgBossAdapter): Promise<number> {
  const { type, key, json, limit } = command;
  const id = type !== undefined && key !== undefined ? timerIdOf(type, key) : command.ids[0];
  if (id !== undefined && command.cancel) {
    const cancelled = Number(await deleteTimer(adapter, id));
    if (json) printJson({ cancelled });
    else console.log(`${cancelled} cancelled`);
    return cancelled > 0 ? 0 : notFound();
  }
  const timers = await listTimers(adapter, { id, type, limit: limit + 1 });
  if (id !== undefined) return timers[0] ? show(timers[0], json) : notFound();
  if (timers.length > limit) console.error(`Only the first ${limit} are listed. Raise --limit to see more.`);
  const listed = timers.slice(0, limit);
  if (json) printJson(listed);
  else
    printTable(
      ['ID', 'TYPE', 'DUE', 'KEY'],
      listed.map((timer) => [timer.id, shorten(timer.type, 42), dueOf(timer), timer.key]),
    );
  return timers.length === 0 && type !== undefined ? notFound() : 0;
}

function show(timer: ListedTimer, json: boolean): number {
  const { id, type, key, dueAt, event } = timer;
  const fields = { id, type, key, due: `${dueAt.toISOString()} (${dueOf(timer)})`, event };
  if (json) printJson(timer);
  else printFields(fields);
  return 0;
}

function dueOf({ dueAt }: ListedTimer): string {
  const seconds = (dueAt.getTime() - Date.now()) / 1000;
  return seconds > 0 ? `in ${formatAge(Math.ceil(seconds))}` : `${formatAge(-seconds)} ago`;
}

function notFound(): number {
  console.error(NOT_FOUND);
  return 1;
}
