import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { publish } from 'typemux';
import { EventRegistry } from 'typemux/cloudevents';
import { pgTransaction } from 'typemux/transactions';

// What every process of a soak has, and the producer's work. A process may be killed at any moment.

export interface ServiceOptions {
  url: string;
  natsUrl?: string;
  role: 'producer' | 'consumer' | 'sender' | 'receiver';
  /** A producer takes the ids that leave this remainder when divided by two. */
  index: number;
  transactions: number;
  outsideTransaction: boolean;
}

export class Placed {
  constructor(readonly id: number) {}
}
export class Booked {
  constructor(readonly id: number) {}
}
export class Declined extends Error {}

export const options = JSON.parse(process.argv[2] ?? '') as ServiceOptions;
/** About ten orders share a key. It is a multiple of the four producing workers. */
export const KEYS = 4 * Math.ceil(options.transactions / 40);
process.on('disconnect', () => process.exit());
// Lost connections are expected. The rows at the end show whether they did harm.
export const ignore = (): void => undefined;
/** Two inboxes hold up to eight connections each, and one must stay free. */
export const pool = new pg.Pool({ connectionString: options.url, max: 17 }).on('error', ignore);
export const transaction = pgTransaction(pool);
const key = ({ id }: Placed | Booked): number => id % KEYS;
export const registry = new EventRegistry({ source: `/${options.role}` })
  .add(Placed, { type: 'placed', key })
  .add(Booked, { type: 'booked', key });

export const rollsBack = (id: number): boolean => id % 10 === 0;

export async function insertOrder(tx: pg.PoolClient, id: number): Promise<void> {
  // After a kill, or a COMMIT whose answer was lost, the order may be there already.
  const { rowCount } = await tx.query('insert into orders values ($1) on conflict do nothing', [id]);
  if (rowCount) publish(new Placed(id));
}

/** Runs the transaction of one order. It rejects with `Declined` if that has rolled back on purpose. */
type Attempt = (id: number) => Promise<void>;

async function place(id: number, attempt: Attempt): Promise<void> {
  for (;;) {
    try {
      await attempt(id);
      return;
    } catch (error) {
      if (error instanceof Declined) return;
      await setTimeout(100);
    }
  }
}

async function remainingIds(): Promise<number[]> {
  const { rows } = await pool.query<{ id: number }>(
    'select id from generate_series(1, $1::int) id where id % 2 = $2 and id not in (select id from orders) order by id',
    [options.transactions, options.index],
  );
  // The ids that roll back are never stored. Those well before the first open one have already been tried.
  const firstOpen = rows.find(({ id }) => !rollsBack(id))?.id ?? options.transactions;
  return rows.map(({ id }) => id).filter((id) => id > firstOpen - 20);
}

export async function produce(attempt: Attempt): Promise<void> {
  const ids = await remainingIds();
  process.send?.('ready');
  // All ids of one key go to the same worker, so their transactions never overlap.
  const worker = async (remainder: number): Promise<void> => {
    for (const id of ids) if (id % 4 === remainder) await place(id, attempt);
  };
  await Promise.all([worker(options.index), worker(options.index + 2)]);
  process.send?.('finished');
}
