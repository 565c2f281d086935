#!/usr/bin/env node
import { VERSION } from '../internal/process-state.js';
import { withDatabase } from '../outbox/admin/index.js';
import { parseCommand, UsageError } from './arguments.js';
import { runCommand } from './commands.js';
import { tlsHint } from './hints.js';
import { hidePasswords, printable } from './output.js';
import { USAGE } from './usage.js';

// A reader such as `head` may close the pipe early.
process.stdout.on('error', () => undefined);

try {
  const command = parseCommand(process.argv.slice(2), process.env.DATABASE_URL);
  if (command === 'help') console.log(USAGE);
  else if (command === 'version') console.log(VERSION);
  else process.exitCode = await withDatabase(command, (adapter) => runCommand(command, adapter));
} catch (error) {
  // A refused connection can be an AggregateError with no message.
  const { message, code } = error as { message?: string; code?: string };
  console.error(`typemux: ${printable(hidePasswords(message || String(code)))}`);
  const hint = tlsHint(error);
  if (hint) console.error(hint);
  if (error instanceof UsageError) console.error('See typemux --help.');
  process.exitCode = 2;
}
