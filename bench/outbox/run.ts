import { execFile } from 'node:child_process';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs, promisify } from 'node:util';
import { startPostgres } from '../../__tests__/support/postgres.js';
import { median, percentile } from '../support/statistics.js';
import { orderedBacklog, slowHandlers } from './bad-day.js';
import { describeSamples, profile, type Samples } from './profile.js';
import { drain, openSubjects, type Subject } from './subjects.js';
import { timers } from './timers.js';

const { values, positionals } = parseArgs({
  options: { rounds: { type: 'string', default: '25' } },
  allowPositionals: true,
});
const ROUNDS = Number(values.rounds);
const postgres = await startPostgres();
const { typemux, bare, prepared, boss, pool, close } = await openSubjects(postgres.url);

const reset = (): Promise<unknown> => pool.query('truncate pgboss.job, orders');

async function enqueue(
  subject: Subject,
  transactions: number,
  each: number,
  concurrency: number,
): Promise<void> {
  let left = transactions;
  const worker = async (): Promise<void> => {
    while (left-- > 0) await subject.commit(each);
  };
  await Promise.all(Array.from({ length: concurrency }, worker));
}

async function fill(subject: Subject, events: number): Promise<void> {
  await enqueue(subject, events / 100, 100, 1);
  await pool.query('analyze pgboss.job');
}

/** Takes turns between the subjects, after a round of warming up, and checks the rows that each left. Returns their rates. */
async function measure(
  subjects: readonly Subject[],
  events: number,
  work: (subject: Subject) => Promise<void>,
  prepare?: typeof fill,
): Promise<number[]> {
  const rates = new Map(subjects.map((subject): [Subject, number[]] => [subject, []]));
  for (let round = 0; round <= ROUNDS; round++) {
    for (const subject of round % 2 ? subjects : [...subjects].reverse()) {
      await reset();
      await prepare?.(subject, events);
      const start = performance.now();
      await work(subject);
      if (round > 0) rates.get(subject)?.push((events * 1000) / (performance.now() - start));
      const { rowCount } = await pool.query("select from pgboss.job where state <> 'completed'");
      if (rowCount !== (prepare ? 0 : events))
        throw new Error(`${subject.queue} left ${String(rowCount)} jobs waiting`);
    }
  }
  return [...rates.values()].map(median);
}

function print(title: string, ours = NaN, theirs = NaN): void {
  console.log(
    `${title}: ${ours.toFixed(0)} events/s, bare pg-boss ${theirs.toFixed(0)}, ratio ${(ours / theirs).toFixed(2)}`,
  );
}

async function compareEnqueue(title: string, transactions: number, each: number): Promise<void> {
  const [ours, theirs, oursPrepared, theirsPrepared] = await measure(
    [typemux, bare, prepared.typemux, prepared.bare],
    transactions * each,
    (subject) => enqueue(subject, transactions, each, 4),
  );
  print(title, ours, theirs);
  print('  with preparedStatements', oursPrepared, theirs);
  print('  with preparedStatements, and bare pg-boss prepared too', oursPrepared, theirsPrepared);
}

async function compareDrain(atOnce: number): Promise<void> {
  const [ours, theirs, oursPrepared] = await measure(
    [typemux, bare, prepared.typemux],
    5000,
    (subject) => drain(subject, 5000, { atOnce }),
    fill,
  );
  print(`drain, ${atOnce} at a time`, ours, theirs);
  print('  with preparedStatements', oursPrepared, theirs);
}

/** Shows where the time of one step goes. `work` has 200 steps. */
async function compareProfiles(
  title: string,
  subjects: Record<string, Subject>,
  work: (subject: Subject) => Promise<void>,
  prepare?: typeof fill,
): Promise<void> {
  const samples = new Map(
    Object.values(subjects).map((subject): [Subject, Samples] => [subject, new Map<string, number[]>()]),
  );
  for (let round = 0; round <= ROUNDS; round++) {
    for (const [subject, own] of samples) {
      await reset();
      await prepare?.(subject, 2000);
      await (round > 0 ? profile(boss, own, 200, () => work(subject)) : work(subject));
    }
  }
  console.log(`${title}, in ms:`);
  for (const [name, subject] of Object.entries(subjects))
    console.log(`  ${name}: ${describeSamples(samples.get(subject) as Samples)}`);
}

async function latency(title: string, subject: Subject): Promise<void> {
  await reset();
  let arrived: (time: number) => void;
  const stop = await subject.consume(() => arrived(performance.now()));
  const times: number[] = [];
  for (let i = 0; i < 300; i++) {
    await setTimeout(20);
    const arrival = new Promise<number>((resolve) => (arrived = resolve));
    await subject.commit(1);
    const committed = performance.now();
    times.push((await arrival) - committed);
  }
  await stop();
  console.log(
    `commit to handler, ${title}: median ${median(times).toFixed(1)} ms, p99 ${percentile(times, 0.99).toFixed(1)} ms`,
  );
}

async function memory(backlog: number): Promise<void> {
  await reset();
  await fill(typemux, backlog);
  const args = [
    ...process.execArgv,
    '--expose-gc',
    fileURLToPath(new URL('memory.ts', import.meta.url)),
    postgres.url,
    String(backlog),
  ];
  const { stdout } = await promisify(execFile)(process.execPath, args);
  console.log(`peak live heap with a backlog of ${backlog}: ${(Number(stdout) / 2 ** 20).toFixed(1)} MiB`);
}

const suites: Record<string, () => Promise<void>> = {
  async enqueue() {
    await compareEnqueue('enqueue, 1 event a transaction, 4 at a time', 2000, 1);
    await compareEnqueue('enqueue, 10 events a transaction, 4 at a time', 1000, 10);
  },
  drain: () => compareDrain(10).then(() => compareDrain(40)),
  async profile() {
    const both = { typemux, 'bare pg-boss': bare };
    await compareProfiles(
      'one transaction with 1 event, alone',
      { ...both, 'with preparedStatements': prepared.typemux },
      (subject) => enqueue(subject, 200, 1, 1),
    );
    await compareProfiles('one fetch of 10 events', both, (subject) => drain(subject, 2000), fill);
  },
  latency: () => latency('typemux', typemux).then(() => latency('bare pg-boss', bare)),
  memory: () => memory(10_000).then(() => memory(100_000)),
  'slow-handlers': () => slowHandlers(postgres.url),
  'ordered-backlog': () => orderedBacklog(postgres.url),
  timers: () => timers(postgres.url, ROUNDS),
};

try {
  console.log(`Node ${process.version}; comparisons are medians of ${ROUNDS} rounds`);
  for (const name of positionals.length > 0 ? positionals : Object.keys(suites)) {
    const suite = suites[name];
    if (!suite) throw new Error(`There is no suite ${name}. Choose from: ${Object.keys(suites).join(', ')}.`);
    await suite();
  }
} finally {
  await close();
  await postgres.stop();
}
