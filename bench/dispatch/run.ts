import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { geometricMean } from '../support/statistics.js';
import { combine, type Results, type Timing } from './timing.js';

interface Suite {
  shapes: string[];
  /** The first of each pair is ours. Our time over theirs should be at most the number. */
  pairs: [ours: string, theirs: string, target?: number][];
  handlers?: 'async';
}

const shapes = ['1x1', '1x3', '1x10', '32x1', '32x3', '32x10'];
const awaited: Suite['pairs'] = [
  ['publishAsync serial', 'emittery emitSerial', 0.5],
  ['publishAsync parallel', 'emittery emit', 0.5],
];
const suites: Record<string, Suite> = {
  request: {
    shapes: ['24x2'],
    pairs: [
      ['request', 'hand-written request', 1.3],
      ['request with causality', 'hand-written request', 4],
      ['request with tracing', 'hand-written request'],
    ],
    handlers: 'async',
  },
  bus: {
    shapes: ['24x2'],
    pairs: [
      ['bus', 'request', 1.2],
      ['bus with context', 'request with a tenant', 1.2],
    ],
    handlers: 'async',
  },
  publish: {
    shapes,
    pairs: [
      ['typemux', 'tseep', 1],
      ['typemux', 'nanoevents', 0.6],
      ['typemux', 'EventEmitter', 0.4],
      ['typemux', 'eventemitter3', 0.35],
      ['typemux', 'mitt', 0.25],
      ['typemux', 'direct calls'],
    ],
  },
  ambient: { shapes, pairs: [['ambient publish', 'AsyncLocalStorage + EventEmitter', 0.6]] },
  awaited: { shapes, pairs: [...awaited, ['publishAsync serial', 'NestJS EventBus']] },
  'async-handlers': { shapes, pairs: awaited, handlers: 'async' },
  churn: { shapes: ['1x1'], pairs: [['typemux churn', 'EventEmitter churn', 3]] },
  neighbours: { shapes: ['32x3'], pairs: [['typemux beside churn', 'typemux']] },
};

const { values, positionals } = parseArgs({
  options: { runs: { type: 'string', default: '5' } },
  allowPositionals: true,
});
const measure = fileURLToPath(new URL('measure.ts', import.meta.url));
const folder = new URL('../results/', import.meta.url);

function time(name: string, shape: string, handlers = 'sync'): Timing {
  const args = [...process.execArgv, measure, name, ...shape.split('x'), handlers];
  return JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8' })) as Timing;
}

function run({ shapes, pairs, handlers }: Suite): Results {
  const names = [...new Set(pairs.flatMap(([ours, theirs]) => [ours, theirs]))];
  // The subjects take turns, so that a period of machine noise affects all of them.
  const runs = Array.from({ length: Number(values.runs) }, () =>
    shapes.map((shape) => names.map((name) => time(name, shape, handlers))),
  );
  const timesOf = (n: number): Timing[] =>
    shapes.map((_, s) => combine(runs.flatMap((run) => run[s]?.[n] ?? [])));
  return { shapes, times: Object.fromEntries(names.map((name, n) => [name, timesOf(n)])) };
}

function report(title: string, pairs: Suite['pairs'], { shapes, times }: Results): void {
  const row = (label: string, cells: string[]): string =>
    label.padEnd(34) + cells.map((cell) => cell.padStart(19)).join('');
  const cell = ({ median, fastest }: Timing): string => `${median.toFixed(1)} (${fastest.toFixed(1)})`;
  console.log(`\n${row(title, shapes)}`);
  for (const [name, timings] of Object.entries(times)) console.log(row(name, timings.map(cell)));
  for (const [ours, theirs, target] of pairs) {
    const ratios = (['median', 'fastest'] as const).map((by) => {
      const mean = (name: string): number => geometricMean(times[name]?.map((timing) => timing[by]) ?? []);
      const ratio = mean(ours) / mean(theirs);
      return `${by} ${ratio.toFixed(2)}${target === undefined || ratio <= target ? '' : ' MISSED'}`;
    });
    console.log(
      `  ${ours} / ${theirs}: ${ratios.join(', ')}${target === undefined ? '' : `; target ${target}`}`,
    );
  }
}

console.log(
  `Node ${process.version}. Nanoseconds for each event, by classes x handlers: median (fastest) of ${values.runs} processes.`,
);
mkdirSync(folder, { recursive: true });
for (const title of positionals.length > 0 ? positionals : Object.keys(suites)) {
  const suite = suites[title];
  if (!suite) throw new Error(`There is no suite ${title}. Choose from: ${Object.keys(suites).join(', ')}.`);
  const results = run(suite);
  report(title, suite.pairs, results);
  writeFileSync(
    new URL(`${title}-node${parseInt(process.versions.node)}.json`, folder),
    JSON.stringify(results),
  );
}
