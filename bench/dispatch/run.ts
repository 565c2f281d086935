import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { geometricMean } from '../support/statistics.js';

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
  options: { runs: { type: 'string', default: '3' } },
  allowPositionals: true,
});
const measure = fileURLToPath(new URL('measure.ts', import.meta.url));
const results = new URL('../results/', import.meta.url);

function time(name: string, shape: string, handlers = 'sync'): number {
  return Number(
    execFileSync(process.execPath, [...process.execArgv, measure, name, ...shape.split('x'), handlers]),
  );
}

console.log(
  `Node ${process.version}. Nanoseconds for each event, by classes x handlers; fastest of ${values.runs} processes.`,
);
for (const title of positionals.length > 0 ? positionals : Object.keys(suites)) {
  const suite = suites[title];
  if (!suite) throw new Error(`There is no suite ${title}. Choose from: ${Object.keys(suites).join(', ')}.`);
  const names = [...new Set(suite.pairs.flatMap(([ours, theirs]) => [ours, theirs]))];
  // The contenders take turns, so that a slow spell of the machine falls on all of them.
  const runs = Array.from({ length: Number(values.runs) }, () =>
    suite.shapes.map((shape) => names.map((name) => time(name, shape, suite.handlers))),
  );
  const times = Object.fromEntries(
    names.map((name, n) => [
      name,
      suite.shapes.map((_, s) => Math.min(...runs.map((run) => run[s]?.[n] ?? NaN))),
    ]),
  );

  const row = (label: string, cells: string[]): void =>
    console.log(label.padEnd(34) + cells.map((cell) => cell.padStart(9)).join(''));
  row(`\n${title}`.padEnd(35), suite.shapes);
  for (const [name, cells] of Object.entries(times))
    row(
      name,
      cells.map((ns) => ns.toFixed(1)),
    );
  for (const [ours, theirs, target] of suite.pairs) {
    const ratio = geometricMean(times[ours] ?? []) / geometricMean(times[theirs] ?? []);
    const verdict = target === undefined ? '' : `, target ${target}: ${ratio <= target ? 'met' : 'MISSED'}`;
    console.log(`  ${ours} / ${theirs}: ${ratio.toFixed(2)}${verdict}`);
  }
  mkdirSync(results, { recursive: true });
  writeFileSync(
    new URL(`${title}-node${parseInt(process.versions.node)}.json`, results),
    JSON.stringify({ shapes: suite.shapes, times }),
  );
}
