import { createInterface } from 'node:readline';
import {
  listDeadLetters,
  PREFIX,
  readStats,
  resolveEvents,
  typeOfText,
  type DeadLetter,
  type PgBossAdapter,
} from '../outbox/admin/index.js';
import type { Command } from './arguments.js';
import {
  formatAge,
  hidePasswords,
  printable,
  printableLines,
  printJson,
  printTable,
  shorten,
} from './output.js';

type Letter = DeadLetter & { readonly type: string | null };

const PAGE_SIZE = 100;

/** Resolves with the exit code. */
export async function runCommand(command: Command, adapter: PgBossAdapter): Promise<number> {
  if (command.name === 'stats') return stats(command, adapter);
  if (!Object.hasOwn(await readStats(adapter), command.group))
    throw new Error(`There is no group ${command.group}. typemux stats lists the groups.`);
  if (command.name !== 'dead-letters') return resolve(command, command.name, adapter);
  return command.ids.length > 0 ? showLetter(command, adapter) : listLetters(command, adapter);
}

async function stats({ json, maxAgeSeconds }: Command, adapter: PgBossAdapter): Promise<number> {
  const groups = Object.entries(await readStats(adapter)).sort(([a], [b]) => a.localeCompare(b));
  const receivers = groups.flatMap(([name, { receiver }]) => (receiver ? { name, ...receiver } : []));
  if (json) printJson(Object.fromEntries(groups));
  else {
    printTable(
      ['GROUP', 'BACKLOG', 'DEAD LETTERS', 'OLDEST'],
      groups.map(([name, { backlog, deadLetters, oldestSeconds }]) => [
        name,
        backlog,
        deadLetters,
        backlog > 0 ? formatAge(oldestSeconds) : '-',
      ]),
    );
    if (receivers.length > 0) {
      console.log();
      printTable(
        ['RECEIVER', 'LAG', 'BEHIND', 'UNWANTED', 'ERROR'],
        receivers.map(({ name, lag, lagSeconds, unwanted, error }) => [
          name,
          lag,
          formatAge(lagSeconds),
          unwanted,
          hidePasswords(error ?? '-'),
        ]),
      );
    }
  }
  if (maxAgeSeconds === undefined) return 0;
  const problems = groups.flatMap(([name, { deadLetters, oldestSeconds }]) => [
    ...(deadLetters > 0 ? [`${name} has dead letters`] : []),
    ...(oldestSeconds > maxAgeSeconds ? [`${name} has a backlog older than ${maxAgeSeconds} s`] : []),
  ]);
  for (const { name, lagSeconds, error } of receivers) {
    if (error) problems.push(`${name} is not copying: ${hidePasswords(error)}`);
    else if (lagSeconds > maxAgeSeconds)
      problems.push(`${name} is more than ${maxAgeSeconds} s behind its stream`);
  }
  for (const problem of problems) console.error(printable(problem));
  return problems.length > 0 ? 1 : 0;
}

/** Reads a page at a time, because an event can be a megabyte. */
async function* readLetters({ group, type }: Command, adapter: PgBossAdapter): AsyncGenerator<Letter> {
  for (let after: string | undefined; ;) {
    const page = await listDeadLetters(adapter, PREFIX + group, { limit: PAGE_SIZE, after });
    for (const letter of page) {
      const { message, stack } = letter.cause;
      const cause = {
        ...letter.cause,
        message: hidePasswords(message),
        ...(stack && { stack: hidePasswords(stack) }),
      };
      const found = { ...letter, cause, type: typeOfText(letter.event) ?? null };
      if (type === undefined || type === found.type) yield found;
    }
    if (page.length < PAGE_SIZE) return;
    after = page.at(-1)?.id;
  }
}

async function listLetters(command: Command, adapter: PgBossAdapter): Promise<number> {
  const letters: Omit<Letter, 'event'>[] = [];
  for await (const { id, type, attempts, failedAt, cause } of readLetters(command, adapter)) {
    if (letters.length === command.limit) {
      console.error(`Only the first ${command.limit} are listed. Raise --limit to see more.`);
      break;
    }
    letters.push({ id, type, attempts, failedAt, cause });
  }
  if (command.json) printJson(letters);
  else {
    printTable(
      ['ID', 'TYPE', 'AGE', 'ATTEMPTS', 'CAUSE'],
      letters.map(({ id, type, failedAt, attempts, cause }) => [
        id,
        shorten(type ?? '-', 60),
        formatAge((Date.now() - failedAt.getTime()) / 1000),
        attempts,
        shorten(cause.message, 100),
      ]),
    );
  }
  return 0;
}

async function showLetter(command: Command, adapter: PgBossAdapter): Promise<number> {
  for await (const letter of readLetters(command, adapter)) {
    const { id, type, attempts, failedAt, cause, event } = letter;
    if (id !== command.ids[0]) continue;
    if (command.json) printJson(letter);
    else {
      const fields = {
        id,
        type: type ?? '-',
        attempts,
        failed: failedAt.toISOString(),
        event,
        cause: cause.message,
      };
      for (const [name, value] of Object.entries(fields))
        console.log(`${name.padEnd(10)}${printable(String(value))}`);
      if (cause.stack) console.log(`\n${printableLines(cause.stack)}`);
    }
    return 0;
  }
  console.error(`${command.group} has no dead letter with that ID.`);
  return 1;
}

async function resolve(command: Command, how: 'retry' | 'discard', adapter: PgBossAdapter): Promise<number> {
  const { group, json, yes } = command;
  const ids = [...command.ids];
  const isBulk = ids.length === 0;
  // The ids are fixed before the question, so that a letter which fails meanwhile is not discarded unseen.
  if (isBulk) for await (const { id } of readLetters(command, adapter)) ids.push(id);
  if (
    how === 'discard' &&
    isBulk &&
    ids.length > 0 &&
    !yes &&
    !(await confirm(`Delete ${ids.length} dead letters of ${group} for good?`))
  ) {
    console.error('Nothing was discarded. Answer y, or pass --yes.');
    return 1;
  }
  let count = 0;
  for (let start = 0; start < ids.length; start += PAGE_SIZE) {
    count += await resolveEvents(adapter, PREFIX + group, ids.slice(start, start + PAGE_SIZE), how);
  }
  const done = how === 'retry' ? 'retried' : 'discarded';
  if (json) printJson({ [done]: count });
  else console.log(`${count} ${done}`);
  if (isBulk || count === ids.length) return 0;
  console.error(`${ids.length - count} of the IDs are not dead letters of ${group}.`);
  return 1;
}

async function confirm(question: string): Promise<boolean> {
  process.stderr.write(`${question} [y/N] `);
  const lines = createInterface({ input: process.stdin });
  const answer = await lines[Symbol.asyncIterator]().next();
  lines.close();
  return !answer.done && /^y(es)?$/i.test(answer.value.trim());
}
