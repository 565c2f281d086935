import {
  readStats,
  timeoutOf,
  type GroupStats,
  type PgBossAdapter,
  type StoredGroup,
} from '../outbox/admin/index.js';
import type { Command } from './arguments.js';
import { formatAge, hidePasswords, printable, printJson, printTable } from './output.js';

export async function printStats({ json, maxAgeSeconds }: Command, adapter: PgBossAdapter): Promise<number> {
  const groups = Object.entries(await readStats(adapter)).sort(([a], [b]) => a.localeCompare(b));
  const receivers = groups.flatMap(([name, { receiver }]) => (receiver ? { name, ...receiver } : []));
  if (json) printJson(Object.fromEntries(groups));
  else {
    printTable(
      ['GROUP', 'BACKLOG', 'DEAD LETTERS', 'OLDEST', 'STATUS'],
      groups.map(([name, counts]) => [
        name,
        counts.backlog,
        counts.deadLetters,
        counts.backlog > 0 ? formatAge(counts.oldestSeconds) : '-',
        statusOf(counts),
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
  const problems: string[] = [];
  for (const [name, counts] of groups) {
    if (counts.deadLetters > 0) problems.push(`${name} has dead letters`);
    if (counts.oldestSeconds > maxAgeSeconds)
      problems.push(
        [`${name} has a backlog older than ${maxAgeSeconds} s`, statusOf(counts) ?? []].flat().join(': '),
      );
  }
  for (const { name, lagSeconds, error } of receivers) {
    if (error) problems.push(`${name} is not copying: ${hidePasswords(error)}`);
    else if (lagSeconds > maxAgeSeconds)
      problems.push(`${name} is more than ${maxAgeSeconds} s behind its stream`);
  }
  for (const problem of problems) console.error(printable(problem));
  return problems.length > 0 ? 1 : 0;
}

function statusOf({ failing, unconsumed }: GroupStats): string | undefined {
  return (
    [unconsumed && 'no consumer', failing && `${failing} failing`].filter(Boolean).join(', ') || undefined
  );
}

export function printGroups({ json }: Command, stored: readonly StoredGroup[]): number {
  const groups = stored.map(({ expireInSeconds, ...group }) => ({
    ...group,
    timeoutSeconds: timeoutOf(expireInSeconds),
  }));
  if (json) printJson(Object.fromEntries(groups.map(({ name, ...settings }) => [name, settings])));
  else {
    printTable(
      ['GROUP', 'ORDERED', 'NOTIFY', 'RETRIES', 'RETRY DELAY', 'TIMEOUT'],
      groups.map((group) => [
        group.name,
        group.ordered ? 'yes' : 'no',
        group.notify ? 'yes' : 'no',
        group.retries,
        `${group.retryDelaySeconds}s`,
        `${group.timeoutSeconds}s`,
      ]),
    );
    console.log();
    printTable(
      ['GROUP', 'SUBSCRIBES TO'],
      groups.flatMap(({ name, types }) => types.map((type) => [name, type])),
    );
  }
  return 0;
}
