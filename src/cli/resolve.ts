import { createInterface } from 'node:readline';
import { PREFIX, resolveEvents, type PgBossAdapter } from '../outbox/admin/index.js';
import type { Command } from './arguments.js';
import { printJson, showProgress } from './output.js';
import { exitCodeOf, nounOf, selectEvents } from './select.js';

const IDS_PER_STATEMENT = 1000;

export async function resolve(
  command: Command,
  how: 'retry' | 'discard',
  adapter: PgBossAdapter,
): Promise<number> {
  const { group, json, yes, waiting } = command;
  const isBulk = command.ids.length === 0;
  // The ids are fixed before the question, so that an event which comes meanwhile is not discarded unseen.
  const ids = isBulk ? await selectIds(command, adapter) : command.ids;
  const mustAsk = how === 'discard' && isBulk && ids.length > 0 && !yes;
  if (mustAsk && !(await confirm(`Delete ${ids.length} ${nounOf(command)}s of ${group} for good?`))) {
    console.error('Nothing was discarded. Answer y, or pass --yes.');
    return 1;
  }
  const done = how === 'retry' ? 'retried' : 'discarded';
  let count = 0;
  for (let start = 0; start < ids.length; start += IDS_PER_STATEMENT) {
    showProgress(`${count} of ${ids.length} ${done}`);
    const some = ids.slice(start, start + IDS_PER_STATEMENT);
    count += await resolveEvents(adapter, PREFIX + group, some, how, waiting ? 'waiting' : 'dead');
  }
  showProgress('');
  if (json) printJson({ [done]: count });
  else console.log(`${count} ${done}`);
  const missed = ids.length - count;
  if (missed > 0 && waiting)
    console.error(`${missed} of the events are running, or are not in the backlog of ${group}.`);
  else if (missed > 0 && !isBulk) console.error(`${missed} of the IDs are not dead letters of ${group}.`);
  return isBulk ? exitCodeOf(command, ids.length) : Number(missed > 0);
}

async function selectIds(command: Command, adapter: PgBossAdapter): Promise<string[]> {
  const ids: string[] = [];
  for await (const { id } of selectEvents(command, adapter))
    if (ids.push(id) % IDS_PER_STATEMENT === 0) showProgress(`${ids.length} found`);
  showProgress('');
  return ids;
}

async function confirm(question: string): Promise<boolean> {
  process.stderr.write(`${question} [y/N] `);
  const lines = createInterface({ input: process.stdin });
  const answer = await lines[Symbol.asyncIterator]().next();
  lines.close();
  return !answer.done && /^y(es)?$/i.test(answer.value.trim());
}
