import { listGroups, type PgBossAdapter } from '../outbox/admin/index.js';
import type { Command } from './arguments.js';
import { printGroups, printStats } from './groups.js';
import { countEvents, listEvents, showEvent } from './list.js';
import { resolve } from './resolve.js';
import { runScheduled } from './scheduled.js';

/** Resolves with the exit code. */
export async function runCommand(command: Command, adapter: PgBossAdapter): Promise<number> {
  if (command.name === 'stats') return printStats(command, adapter);
  if (command.name === 'scheduled') return runScheduled(command, adapter);
  const groups = await listGroups(adapter);
  if (command.name === 'groups') return printGroups(command, groups);
  if (!groups.some(({ name }) => name === command.group))
    throw new Error(`There is no group ${command.group}. typemux stats lists the groups.`);
  if (command.name === 'retry' || command.name === 'discard') return resolve(command, command.name, adapter);
  return (command.ids.length > 0 ? showEvent : command.count ? countEvents : listEvents)(command, adapter);
}
