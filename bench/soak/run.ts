import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import fc from 'fast-check';
import pg from 'pg';
import { startPostgres } from '../../__tests__/support/postgres.js';
import type { ServiceOptions } from './service.js';

const { values } = parseArgs({
  options: {
    transactions: { type: 'string', default: '10000' },
    kills: { type: 'string', default: '16' },
    seed: { type: 'string', default: '1' },
    // Breaks the outbox on purpose, to show that this soak can fail.
    'outside-transaction': { type: 'boolean', default: false },
  },
});
const [transactions, kills, seed] = [Number(values.transactions), Number(values.kills), Number(values.seed)];
const expected = transactions - Math.floor(transactions / 10);
const started = Date.now();
const isOverdue = (): boolean => Date.now() - started > 600_000;
const log = (text: string): void => console.log(`${((Date.now() - started) / 1000).toFixed(1)} s: ${text}`);

const postgres = await startPostgres();
const pool = new pg.Pool({ connectionString: postgres.url, max: 1 }).on('error', () => undefined);
const count = async (from: string): Promise<number> =>
  (await pool.query<{ n: number }>(`select count(*)::int as n from ${from}`)).rows[0]?.n ?? NaN;

async function waitUntil(condition: () => boolean | Promise<boolean>): Promise<void> {
  while (!isOverdue() && !(await condition())) await setTimeout(50);
}

let hangs = 0;

class Service {
  state: unknown;
  #child: ChildProcess | undefined;

  constructor(
    readonly role: ServiceOptions['role'],
    readonly index: number,
  ) {}

  start(): void {
    const { role, index } = this;
    const options: ServiceOptions = {
      url: postgres.url,
      role,
      index,
      transactions,
      outsideTransaction: values['outside-transaction'],
    };
    this.state = undefined;
    this.#child = fork(new URL('service.ts', import.meta.url), [JSON.stringify(options)]);
    this.#child.on('exit', (code) => {
      if (code) log(`${role} ${index} crashed`);
      if (code) process.exitCode = 1;
    });
    this.#child.on('message', (message) => (message === 'hanging' ? hangs++ : (this.state = message)));
  }

  ready(): Promise<void> {
    return waitUntil(() => this.state !== undefined);
  }

  async kill(): Promise<void> {
    if (this.#child?.kill('SIGKILL')) await once(this.#child, 'exit');
  }
}

const consumers = [new Service('consumer', 0), new Service('consumer', 1)];
const producers = [new Service('producer', 0), new Service('producer', 1)];
const services = [...producers, ...consumers];

/** Each fault comes at a seeded share of the orders, so that it meets work in flight on any machine. */
function planFaults(): { share: number; target: Service | undefined }[] {
  const shares = fc.sample(fc.noBias(fc.integer({ min: 2, max: 75 })), { seed, numRuns: kills + 1 });
  return shares
    .map((share, i) => ({ share, target: i < kills ? services[i % 4] : undefined }))
    .sort((a, b) => a.share - b.share);
}

try {
  await pool.query(
    'create table orders (id int primary key); create table effects (id int, kind text); create table sequence (position serial, id int, key int)',
  );
  for (const consumer of consumers) consumer.start();
  await Promise.all(consumers.map((consumer) => consumer.ready()));
  for (const producer of producers) producer.start();

  for (const { share, target } of planFaults()) {
    await waitUntil(async () => (await count('orders')) >= (expected * share) / 100);
    // A process that meets no database while it starts would end by itself.
    await Promise.all((target ? [target] : services).map((service) => service.ready()));
    const progress = `at ${await count('orders')} orders and ${await count('effects')} effects`;
    await (target ? target.kill() : postgres.restart());
    log(`${target ? `killed ${target.role} ${target.index}` : 'restarted the database'} ${progress}`);
    target?.start();
  }
  await waitUntil(() => producers.every(({ state }) => state === 'finished'));
  await waitUntil(
    async () => (await count("pgboss.job where name like 'typemux/%' and state < 'completed'")) === 0,
  );
  log(isOverdue() ? 'out of time' : 'drained');
  log(`${hangs} handlers hung past their timeout`);

  const committed = await count('orders');
  const effects = "(select id, kind from effects union all select id, 'ordered' from sequence)";
  const lost = await count(
    `(select id from orders except select id from ${effects} e group by id having count(distinct kind) = 3) lost`,
  );
  const ghost = await count(`(select id from ${effects} e except select id from orders) ghosts`);
  const repeated =
    (await count(`${effects} e`)) -
    (await count(`(select distinct id, kind from ${effects} e) unique_effects`));
  const misordered = await count(
    '(select id < lag(id) over (partition by key order by position) as wrong from sequence) s where wrong',
  );
  log(`${misordered} out of order in the ordered group`);
  console.log(`${committed} committed, ${lost} lost, ${ghost} ghost, ${repeated} repeated effects`);
  if (committed !== expected || lost + ghost + repeated + misordered > 0) process.exitCode = 1;
} finally {
  await Promise.all(services.map((service) => service.kill()));
  await pool.end();
  await postgres.stop();
}
