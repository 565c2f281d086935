import { jest } from '@jest/globals';
import pg from 'pg';
import { publish } from 'typemux';
import { createEventBus } from 'typemux/bus';
import { pgTransaction } from 'typemux/transactions';
import { PostgresStorage } from '../../src/outbox/postgres-storage.js';
import { useServices } from '../outbox/services.js';
import { Booked, newRegistry, Placed } from '../outbox/setup.js';

export { Booked, Placed };

/** Registered nowhere. */
export class Noted {
  constructor(readonly n) {}
}

export const boom = new Error('boom');
export const fail = () => Promise.reject(boom);
export const ignore = () => {};
export const sorted = (list) => [...list].sort((a, b) => (a < b ? -1 : 1));

/** For a test that reads delivered jobs. A consumer's first cleanup may come late, and would delete them. */
export function keepDeliveredJobs() {
  jest.spyOn(PostgresStorage.prototype, 'cleanUp').mockReturnValue(undefined);
}

/** Gives the test file a PostgreSQL server, and each test buses on databases of their own. */
export function useBuses() {
  const services = useServices();

  /** A pool on a database that has the table `items`. */
  async function openDatabase({ url, max = 10 } = {}) {
    url ??= await services.newDatabase();
    const pool = new pg.Pool({ connectionString: url, max });
    const transaction = pgTransaction(pool);
    services.onCleanup(() => pool.end());
    await pool.query('create table if not exists items (n int)');
    const column = async (text) => (await pool.query(text)).rows.map((row) => Object.values(row)[0]);
    return {
      url,
      pool,
      transaction,
      column,
      rows: () => column('select n from items order by n'),
      /** The `n` of each job of a group, delivered or not. */
      stored: (group) =>
        column(
          `select ((data->>'event')::json->'data'->>'n')::int from pgboss.job where name = 'typemux/${group}' order by 1`,
        ),
    };
  }

  /** A bus that has not started. */
  async function newBus({ url, max, registry = newRegistry({ key: () => 'one' }), ...options } = {}) {
    const database = await openDatabase({ url, max });
    const errors = [];
    const bus = createEventBus({
      transaction: database.transaction,
      outbox: { registry, database: database.url },
      onError: (error) => errors.push(error),
      ...options,
    });
    services.onCleanup(() => bus.close());
    return { ...database, bus, errors };
  }

  /** A bus with a handler of each kind for Booked. `outcome` tells what each has had, once all work is done. */
  async function newWatchedBus(options?) {
    const made = await newBus(options);
    const { bus, errors } = made;
    const seen = { before: [], after: [], group: [] };
    bus.beforeCommit.on(Booked, ({ n }) => void seen.before.push(n));
    bus.afterCommit.on(Booked, ({ n }) => void seen.after.push(n));
    bus.group('watch').on(Booked, ({ n }) => void seen.group.push(n));
    async function outcome() {
      await bus.afterCommit.drain();
      await bus.outbox.idle();
      await bus.afterCommit.drain();
      await bus.outbox.idle();
      return { before: sorted(seen.before), after: sorted(seen.after), group: sorted(seen.group), errors };
    }
    return { ...made, seen, outcome };
  }
  return { ...services, openDatabase, newBus, newWatchedBus };
}

/** What `outcome` gives if each kind of handler has had these events once. */
export const everywhere = (...numbers) => ({ before: numbers, after: numbers, group: numbers, errors: [] });

export async function write(tx, n) {
  await tx.query('insert into items values ($1)', [n]);
  publish(new Booked(n));
}
