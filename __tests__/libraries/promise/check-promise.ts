import fc from 'fast-check';
import { hosts } from './hosts.js';
import { programs } from './programs.js';
import { HOOK_ERROR, runProgram, Wrote } from './run-program.js';

/** PROMISE_RUNS is the number of programs for each combination. */
const RUNS = Number(process.env.PROMISE_RUNS ?? 60);
export const TIMEOUT_MS = 120_000 + RUNS * 1000;
const SEED = Number(process.env.PROMISE_SEED ?? 1);

/**
 * Runs generated programs, and rejects with a small one whose delivered events are not its committed rows. `name`
 * varies the seed, so that each combination gets other programs. A subject may add problems of its own with `findProblems`.
 */
export async function checkPromise(name, databases, subject, mux) {
  const totals = { programs: 0, writes: 0, rows: 0, excused: 0 };
  let seen;
  mux.on(Wrote, ({ n }) => void seen.events.push(n));
  mux.notices.on('error', ({ error }) => seen.reported.push(error));
  const { emitWarning } = process;
  process.emitWarning = (text, options) => void seen.warnings.push({ text, code: options?.code });

  async function check(program) {
    seen = { events: [], warnings: [], reported: [] };
    let running;
    const run = (stop) => (running = runProgram(program, databases, subject, stop)).catch(() => {});
    await hosts[program.host](mux, run, subject.publisher);
    const trace = await running;
    await mux.drain();
    const rows = (await Promise.all(databases.map((database) => database.takeRows()))).flat();
    const found = {
      ...findProblems(trace, rows, seen),
      ...(await subject.findProblems?.(trace, rows, seen)),
    };
    const problems = Object.entries(found).filter(([, list]) => list.length > 0);
    if (problems.length > 0) {
      const facts = { rows, events: seen.events, warnings: seen.warnings, errors: trace.errors.map(String) };
      throw new Error(`${JSON.stringify(Object.fromEntries(problems))} with ${JSON.stringify(facts)}`);
    }
    totals.programs++;
    totals.writes += trace.writes.length;
    totals.rows += rows.length;
    totals.excused += rows.length - seen.events.length;
  }

  const seed = [...name].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) | 0, SEED);
  const settings = { seed, numRuns: RUNS, timeout: 60_000, includeErrorInReport: true };
  await fc
    .assert(fc.asyncProperty(programs(subject.unitFields), check), settings)
    .finally(() => (process.emitWarning = emitWarning));
  if (process.env.PROMISE_RUNS) process.stderr.write(`${name}: ${JSON.stringify(totals)}\n`);
  return totals;
}

function findProblems({ writes, hasFault, errors, failedHooks }, rows, { events, warnings, reported }) {
  const uncertain = warnings.filter(({ code }) => code === 'TYPEMUX_UNCERTAIN_OUTCOME');
  const named = uncertain.flatMap(({ text }) => text.match(/(?<=Wrote)\d+/g)).map(Number);
  const numbersOf = (filter) => writes.filter(filter).map(({ n }) => n);
  const unknowable = numbersOf(({ transaction }) => transaction.isUnknowable);
  const isExcused = (n) => named.includes(n) && unknowable.includes(n);
  return {
    eventsWithoutRow: events.filter((n) => !rows.includes(n)),
    rowsWithoutEvent: rows.filter((n) => !events.includes(n) && !isExcused(n)),
    repeatedEvents: events.filter((n, i) => events.indexOf(n) !== i),
    // The rest keeps the promise from being met cheaply: by warning of everything, or by committing nothing.
    needlessWarnings: [
      ...named.filter((n) => !unknowable.includes(n)),
      ...warnings.filter((warning) => !uncertain.includes(warning)),
    ],
    missingRows: numbersOf(
      ({ n, units }) => units.every(({ hasSucceeded }) => hasSucceeded) && !rows.includes(n),
    ),
    needlessErrors: hasFault ? [] : errors.map(String),
    otherReports: reported.filter((error) => error !== HOOK_ERROR).map(String),
    unreportedHooks: Array(Math.max(0, failedHooks - reported.length)).fill(HOOK_ERROR.message),
  };
}
