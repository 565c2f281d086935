import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import fc from 'fast-check';
import pg from 'pg';
import type { ServiceOptions } from './workload.js';

// What the soaks share: their options, their processes, and their faults.

const { values } = parseArgs({
  options: {
    transactions: { type: 'string', default: '10000' },
    kills: { type: 'string', default: '16' },
    seed: { type: 'string', default: '1' },
    // Breaks the outbox on purpose, to show that the soak can fail.
    'outside-transaction': { type: 'boolean', default: false },
  },
});
const transactions = Number(values.transactions);
export const kills = Number(values.kills);
/** A tenth of the transactions roll back. */
export const expected = transactions - Math.floor(transactions / 10);

const started = Date.now();
export const isOverdue = (): boolean => Date.now() - started > 600_000;
export const log = (text: string): void =>
  console.log(`${((Date.now() - started) / 1000).toFixed(1)} s: ${text}`);

export async function waitUntil(condition: () => boolean | Promise<boolean>): Promise<void> {
  while (!isOverdue() && !(await condition())) await setTimeout(50);
}

export function openDatabase(url: string): { pool: pg.Pool; count: (from: string) => Promise<number> } {
  const pool = new pg.Pool({ connectionString: url, max: 1 }).on('error', () => undefined);
  const count = async (from: string): Promise<number> =>
    (await pool.query<{ n: number }>(`select count(*)::int as n from ${from}`)).rows[0]?.n ?? NaN;
  return { pool, count };
}

export const UNFINISHED_JOBS = "pgboss.job where name like 'typemux/%' and state < 'completed'";
export const MISORDERED =
  '(select id < lag(id) over (partition by key order by position) as wrong from sequence) s where wrong';

export class Service {
  readonly name: string;
  state: unknown;
  hangs = 0;
  wrongContexts = 0;
  readonly #file: string;
  readonly #options: ServiceOptions;
  #child: ChildProcess | undefined;

  constructor(file: string, options: Omit<ServiceOptions, 'transactions' | 'outsideTransaction'>) {
    this.name = `${options.role} ${options.index}`;
    this.#file = file;
    this.#options = { ...options, transactions, outsideTransaction: values['outside-transaction'] };
  }

  start(): void {
    this.state = undefined;
    this.#child = fork(new URL(this.#file, import.meta.url), [JSON.stringify(this.#options)]);
    this.#child.on('exit', (code) => {
      if (code) log(`${this.name} crashed`);
      if (code) process.exitCode = 1;
    });
    this.#child.on('message', (message) => {
      if (message === 'hanging') this.hangs++;
      else if (message === 'wrong context') this.wrongContexts++;
      else this.state = message;
    });
  }

  ready(): Promise<void> {
    return waitUntil(() => this.state !== undefined);
  }

  /** Asks the process to close its bus. It must then end by itself, with nothing left running. */
  async close(): Promise<void> {
    const child = this.#child;
    child?.send('close');
    await waitUntil(() => child?.exitCode !== null);
    if (child?.exitCode === 0) return;
    log(`${this.name} did not close`);
    process.exitCode = 1;
    await this.kill();
  }

  async kill(): Promise<void> {
    if (this.#child?.kill('SIGKILL')) await once(this.#child, 'exit');
  }
}

/**
 * Each fault comes at a seeded number of orders, so that it meets work in flight on any machine. The faults with no
 * target are for a server.
 */
export function planFaults(
  services: readonly Service[],
  serverFaults: number,
): { orders: number; target: Service | undefined }[] {
  const shares = fc.sample(fc.noBias(fc.integer({ min: 2, max: 75 })), {
    seed: Number(values.seed),
    numRuns: kills + serverFaults,
  });
  return shares
    .map((share, i) => ({
      orders: (expected * share) / 100,
      target: i < kills ? services[i % services.length] : undefined,
    }))
    .sort((a, b) => a.orders - b.orders);
}
