import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { median } from '../support/statistics.js';
import { prepare } from './subjects.js';

const COMPARISONS = [
  ['encode', 'order', 'superjson'],
  ['decode', 'order', 'superjson'],
  ['encode', 'order with nulls', 'superjson'],
  ['decode', 'order with nulls', 'superjson'],
  ['encode', 'plain event', 'version 0.1.0'],
  ['decode', 'plain event', 'version 0.1.0'],
] as const;

/** Microseconds for one operation. */
async function sample(operation: () => unknown, ms: number): Promise<number> {
  const start = performance.now();
  let count = 0;
  for (; performance.now() - start < ms; count++) {
    const result = operation();
    if (result instanceof Promise) await result;
  }
  return ((performance.now() - start) * 1000) / count;
}

async function measure(operation: () => unknown): Promise<number> {
  await sample(operation, 500);
  const samples = [];
  while (samples.length < 10) samples.push(await sample(operation, 50));
  return median(samples);
}

function measureInNewProcess(...subject: string[]): number {
  const args = [...process.execArgv, fileURLToPath(import.meta.url), ...subject];
  return Number(execFileSync(process.execPath, args, { encoding: 'utf8' }));
}

const { values, positionals } = parseArgs({
  options: { runs: { type: 'string', default: '9' } },
  allowPositionals: true,
});
const [codec, event = '', work = ''] = positionals;
if (codec) {
  process.stdout.write(String(await measure(await prepare(codec, event, work))));
} else {
  console.log(`Node ${process.version}; medians of ${values.runs} processes`);
  for (const [work, event, peer] of COMPARISONS) {
    const runs = Array.from({ length: Number(values.runs) }, () => ({
      ours: measureInNewProcess('typemux', event, work),
      theirs: measureInNewProcess(peer, event, work),
    }));
    const [ours, theirs] = [median(runs.map((run) => run.ours)), median(runs.map((run) => run.theirs))];
    // Of each pair, because the machine's speed changes more slowly than the two take turns.
    const ratio = median(runs.map((run) => run.ours / run.theirs));
    console.log(
      `${work}, ${event}: ${ours.toFixed(1)} µs, ${peer} ${theirs.toFixed(1)} µs, ratio ${ratio.toFixed(2)}`,
    );
  }
}
