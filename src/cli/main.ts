#!/usr/bin/env node
import { withDatabase } from '../outbox/admin/index.js';
import { parseCommand, USAGE, UsageError } from './arguments.js';
import { runCommand } from './commands.js';
import { hidePasswords, printable } from './output.js';

// A reader such as `head` may close the pipe early.
process.stdout.on('error', () => undefined);

try {
  const command = parseCommand(process.argv.slice(2), process.env.DATABASE_URL);
  if (command === 'help') console.log(USAGE);
  else process.exitCode = await withDatabase(command, (adapter) => runCommand(command, adapter));
} catch (error) {
  // A refused connection can be an AggregateError with no message.
  const { message, code } = error as { message?: string; code?: string };
  console.error(`typemux: ${printable(hidePasswords(message || String(code)))}`);
  if (error instanceof UsageError) console.error('See typemux --help.');
  process.exitCode = 2;
}
