import { readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { PgBoss } from 'pg-boss';
import { publish, schedule, TypeMux, unitOfWork, unschedule } from 'typemux';
import { EventRegistry } from 'typemux/cloudevents';
import { createOutbox, type Outbox } from 'typemux/outbox';
import { pgTransaction } from 'typemux/transactions';
import { median } from '../support/statistics.js';

const [FEW, MANY] = [10_000, 100_000];
const DELIVERIES = 4000;
const SUDDEN_DELIVERIES = 2000;
const TRANSACTIONS = 200;
const LATENESS_SAMPLES = 30;
const BURST = 20_000;
const YEAR_SECONDS = 365 * 24 * 3600;
const TIMERS = "name = 'typemux-scheduled'";

class Numbered {
  constructor(readonly n: number) {}
}
class Distant {
  constructor(readonly n: number) {}
}

const registry = new EventRegistry({ source: '/bench' })
  .add(Numbered, { type: 'numbered', key: ({ n }) => n })
  .add(Distant, { type: 'distant' });

const scheduleDistant = (n: number): void =>
  schedule(new Distant(n), { delaySeconds: YEAR_SECONDS + n, key: n });
const format = (n: number): string => Math.round(n).toLocaleString('en');

/** An outbox with connections of its own, on a database in which `waiting` timers are due in a year. */
interface Setup {
  readonly waiting: number;
  readonly outbox: Outbox;
  readonly boss: PgBoss;
  readonly pool: pg.Pool;
}

async function connect(serverUrl: string, waiting: number): Promise<Setup> {
  const connectionString = new URL(`/timers_${waiting}`, serverUrl).href;
  const options = { connectionString, useListenNotify: true, supervise: false, schedule: false };
  const boss = await new PgBoss(options).start();
  return { waiting, boss, outbox: createOutbox({ boss, registry }), pool: new pg.Pool({ connectionString }) };
}

const commit = ({ pool, outbox }: Setup, work: () => void): Promise<void> =>
  unitOfWork(work, { transaction: pgTransaction(pool), beforeCommit: outbox.add });

async function fill(setup: Setup, count: number, store: (n: number) => void): Promise<void> {
  for (let from = 0; from < count; from += 500) {
    await commit(setup, () => {
      for (let n = from; n < Math.min(from + 500, count); n++) store(n);
    });
  }
}

const analyze = ({ pool }: Setup): Promise<unknown> => pool.query('vacuum analyze pgboss.job');

interface Backlog {
  readonly ordered: boolean;
  /** Whether PostgreSQL's statistics are from a time at which the group had no jobs. */
  readonly isSudden: boolean;
}

async function expectJobs({ pool }: Setup, condition: string, expected: number): Promise<void> {
  const { rows } = await pool.query<{ n: number }>(
    `select count(*)::int as n from pgboss.job where ${condition}`,
  );
  if (rows[0]?.n !== expected)
    throw new Error(`Expected ${expected} jobs where ${condition}, but found ${String(rows[0]?.n)}.`);
}

/** Rejects if `work` takes three minutes, so that a lost event fails the run instead of hanging it. */
function within<T>(what: string, work: Promise<T>): Promise<T> {
  const deadline = setTimeout(180_000, undefined, { ref: false }).then(() => {
    throw new Error(`Waited three minutes for ${what}.`);
  });
  return Promise.race([work, deadline]);
}

/** Takes turns between the set-ups, after a round of warming up. Returns the results of each set-up. */
async function takeTurns<T>(
  setups: readonly Setup[],
  rounds: number,
  run: (setup: Setup, round: number) => Promise<T>,
): Promise<T[][]> {
  const results = new Map(setups.map((setup): [Setup, T[]] => [setup, []]));
  for (let round = 0; round <= rounds; round++) {
    for (const setup of round % 2 ? setups : [...setups].reverse()) {
      const result = await run(setup, round);
      if (round > 0) results.get(setup)?.push(result);
    }
  }
  return [...results.values()];
}

/** Stores `count` events while no consumer runs. Returns the events a second from a consumer's start to the last one. */
async function drainRate(
  setup: Setup,
  count: number,
  { ordered, isSudden }: Backlog,
  store: (event: Numbered) => void,
  meanwhile?: (start: number) => Promise<void>,
): Promise<number> {
  const mux = new TypeMux();
  const seen = new Set<number>();
  let calls = 0;
  const finished = new Promise<number>((resolve) => {
    mux.on(Numbered, ({ n }) => {
      calls++;
      if (seen.add(n).size === count) resolve(performance.now());
    });
  });
  await (await setup.outbox.consume('drain', mux, { ordered })).stop();
  if (isSudden) await analyze(setup);
  await fill(setup, count, (n) => store(new Numbered(n)));
  if (!isSudden) await analyze(setup);

  const start = performance.now();
  const consumer = await setup.outbox.consume('drain', mux, { ordered });
  const work = Promise.all([finished, meanwhile?.(start)]);
  const [end] = await within(`${count} deliveries`, work).finally(() => consumer.stop());

  if (calls !== count) throw new Error(`${count} events were delivered ${calls} times.`);
  await expectJobs(setup, `not ${TIMERS} and state <> 'completed'`, 0);
  await expectJobs(setup, TIMERS, setup.waiting);
  await setup.boss.deleteQueue('typemux/drain');
  return (count * 1000) / (end - start);
}

async function compareDeliveries(none: Setup, many: Setup, rounds: number, backlog: Backlog): Promise<void> {
  const rates = await takeTurns([none, many], rounds, (setup) =>
    drainRate(setup, backlog.isSudden ? SUDDEN_DELIVERIES : DELIVERIES, backlog, publish),
  );
  const [without = NaN, beside = NaN] = rates.map(median);
  console.log(
    `  deliveries, ${backlog.ordered ? 'ordered' : 'unordered'}${backlog.isSudden ? ', old statistics' : ''}: ${format(beside)} events/s, ` +
      `${format(without)} with no timers, ratio ${(beside / without).toFixed(2)} (target: at least 0.9)`,
  );
}

/** Cancels timers from all over the table, and then schedules their keys again. Returns the mean times in ms. */
async function changeCosts(setup: Setup, round: number): Promise<{ schedule: number; cancel: number }> {
  const step = setup.waiting / TRANSACTIONS;
  const timeEach = async (change: (key: number) => void, timersLeft: number): Promise<number> => {
    const start = performance.now();
    for (let key = round % step; key < setup.waiting; key += step) await commit(setup, () => change(key));
    const ms = (performance.now() - start) / TRANSACTIONS;
    await expectJobs(setup, TIMERS, timersLeft);
    return ms;
  };
  const cancel = await timeEach((key) => unschedule(Distant, key), setup.waiting - TRANSACTIONS);
  return { cancel, schedule: await timeEach(scheduleDistant, setup.waiting) };
}

async function compareChanges(few: Setup, many: Setup, rounds: number): Promise<void> {
  const costs = await takeTurns([few, many], rounds, changeCosts);
  for (const change of ['schedule', 'cancel'] as const) {
    const [withFew = NaN, withMany = NaN] = costs.map((each) => median(each.map((cost) => cost[change])));
    console.log(
      `  a transaction with one ${change}: ${withMany.toFixed(2)} ms, ${withFew.toFixed(2)} with ${format(FEW)} timers, ` +
        `ratio ${(withMany / withFew).toFixed(2)} (target: at most 2)`,
    );
  }
}

/**
 * Each outbox has a group, and a timer has arrived when every group has it. Every outbox with a consumer looks for
 * timers, but only one fires each. So with two outboxes, the time includes a group that the firing did not wake.
 */
async function lateness(title: string, setups: readonly [Setup, ...Setup[]]): Promise<void> {
  let onArrival: (group: number, n: number) => void;
  const consumers = await Promise.all(
    setups.map(({ outbox }, group) => {
      const mux = new TypeMux();
      mux.on(Numbered, ({ n }) => onArrival(group, n));
      return outbox.consume(`lateness-${group}`, mux);
    }),
  );
  const times: number[] = [];
  try {
    // One timer at a time, since the firing of one would wake a group for another.
    for (let sample = 0; sample < LATENESS_SAMPLES; sample++) {
      // The delays differ, so that the due times fall on every phase of the polls.
      const at = new Date(Date.now() + 50 + ((sample * 383) % 1000));
      const groups = new Set<number>();
      const arrival = new Promise<number>((resolve) => {
        onArrival = (group, n) => {
          if (n === sample && groups.add(group).size === setups.length) resolve(Date.now());
        };
      });
      await commit(setups[0], () => schedule(new Numbered(sample), { at }));
      times.push((await within('a timer', arrival)) - at.getTime());
    }
  } finally {
    await Promise.all(consumers.map((consumer) => consumer.stop()));
  }
  if (Math.min(...times) < 0) throw new Error('A timer came early.');
  for (const [group, { boss }] of setups.entries()) await boss.deleteQueue(`typemux/lateness-${group}`);
  console.log(
    `  lateness of ${times.length} timers, ${title}: median ${format(median(times))} ms, ` +
      `maximum ${format(Math.max(...times))} ms (target: at most 2,000)`,
  );
}

/**
 * PostgreSQL's statistics say that the group has no jobs when the burst comes. Until they are renewed, each fetch of
 * pg-boss sorts the whole backlog. So this runs once as it comes, and once with an `analyze` after the last firing.
 */
async function burst(setup: Setup, analyzes: boolean): Promise<void> {
  const due = `select from pgboss.job where ${TIMERS} and state = 'created' and not blocked and start_after <= now() limit 1`;
  let firingMs = NaN;
  const store = (event: Numbered): void => schedule(event, { delaySeconds: 0 });
  const rate = await drainRate(setup, BURST, { ordered: false, isSudden: false }, store, async (start) => {
    while ((await setup.pool.query(due)).rowCount) await setTimeout(100);
    firingMs = performance.now() - start;
    if (analyzes) await setup.pool.query('analyze pgboss.job');
  });
  console.log(
    `  one burst of ${format(BURST)} due timers${analyzes ? ', with analyze' : ''}: fired in ${(firingMs / 1000).toFixed(1)} s, ` +
      `delivered in ${(BURST / rate).toFixed(1)} s, ${format(rate)} events/s`,
  );
}

/** Its rounds are long, so it runs a quarter as many as the other suites. */
export async function timers(url: string, suiteRounds: number): Promise<void> {
  const rounds = Math.ceil(suiteRounds / 4);
  const server = new pg.Pool({ connectionString: url });
  const setups: Setup[] = [];
  const open = async (waiting: number): Promise<Setup> => {
    const setup = await connect(url, waiting);
    setups.push(setup);
    return setup;
  };
  const create = async (waiting: number): Promise<Setup> => {
    await server.query(`create database timers_${waiting}`);
    const setup = await open(waiting);
    await fill(setup, waiting, scheduleDistant);
    await analyze(setup);
    await expectJobs(setup, TIMERS, waiting);
    return setup;
  };
  try {
    const [none, few, many] = [await create(0), await create(FEW), await create(MANY)];
    // Otherwise the server would write the new timers to disk during the first rounds.
    await server.query('checkpoint');
    console.log(`with ${format(MANY)} timers waiting; comparisons are medians of ${rounds} rounds:`);
    for (const isSudden of [false, true])
      for (const ordered of [false, true]) await compareDeliveries(none, many, rounds, { ordered, isSudden });
    await compareChanges(few, many, rounds);
    await lateness('on the outbox that fires', [many]);
    await lateness('on another outbox', [many, await open(MANY)]);
    await burst(many, false);
    await burst(many, true);
    console.log('after the script of docs/scheduling.md, which gives the timers a table of their own:');
    const manual = readFileSync(new URL('../../docs/scheduling.md', import.meta.url), 'utf8');
    await many.pool.query(/```sql\n([^]*?)```/.exec(manual)?.[1] ?? '');
    for (const ordered of [false, true])
      await compareDeliveries(none, many, rounds, { ordered, isSudden: true });
  } finally {
    await Promise.all([server.end(), ...setups.flatMap(({ boss, pool }) => [boss.stop(), pool.end()])]);
  }
}
