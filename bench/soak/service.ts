import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { PgBoss } from 'pg-boss';
import { publish, TypeMux, unitOfWork } from 'typemux';
import { EventRegistry } from 'typemux/cloudevents';
import { createOutbox, deliveryOf, transactionOf } from 'typemux/outbox';
import { pgTransaction } from 'typemux/transactions';

// One process of the soak: a producer or a consumer. It may be killed at any moment.

export interface ServiceOptions {
  url: string;
  role: 'producer' | 'consumer';
  /** A producer takes the ids that leave this remainder when divided by two. */
  index: number;
  transactions: number;
  outsideTransaction: boolean;
}

class Placed {
  constructor(readonly id: number) {}
}
class Booked {
  constructor(readonly id: number) {}
}
class Declined extends Error {}

const options = JSON.parse(process.argv[2] ?? '') as ServiceOptions;
/** About ten orders share a key. It is a multiple of the four producing workers. */
const KEYS = 4 * Math.ceil(options.transactions / 40);
process.on('disconnect', () => process.exit());
// Lost connections are expected. The rows at the end show whether they did harm.
const ignore = (): void => undefined;
const pool = new pg.Pool({ connectionString: options.url, max: 16 }).on('error', ignore);
const transaction = pgTransaction(pool);
const supervision = {
  supervise: options.role === 'consumer',
  superviseIntervalSeconds: 1,
  monitorIntervalSeconds: 1,
};
const boss = new PgBoss({
  connectionString: options.url,
  useListenNotify: true,
  schedule: false,
  ...supervision,
});
await boss.on('error', ignore).start();
const registry = new EventRegistry({ source: '/soak' })
  .add(Placed, { type: 'placed' })
  .add(Booked, { type: 'booked' });
const outbox = createOutbox({ boss, registry, keyOf: (event) => String((event as Placed).id % KEYS) });

/** One first attempt in 200 hangs past its timeout, in a query or in JavaScript, and then still tries to write. */
async function hangSometimes(event: Placed, tx: pg.PoolClient): Promise<void> {
  if (event.id % 200 !== 7 || deliveryOf(event).attempt > 1) return;
  process.send?.('hanging');
  await (event.id % 400 === 7 ? tx.query('select pg_sleep(600)').catch(ignore) : setTimeout(4000));
}

async function consume(): Promise<void> {
  const mux = new TypeMux();
  mux.notices.on('error', ignore);
  mux.on([Placed, Booked], async (event) => {
    const kind = event instanceof Placed ? 'placed' : 'booked';
    const tx = transactionOf<pg.PoolClient>(event);
    await hangSometimes(event, tx);
    await tx.query('insert into effects values ($1, $2)', [event.id, kind]);
    if (event instanceof Placed) publish(new Booked(event.id));
  });
  await outbox.consume('ledger', mux, { inbox: { transaction }, timeoutSeconds: 3, concurrency: 8 });

  const ordered = new TypeMux();
  ordered.notices.on('error', ignore);
  ordered.on(Placed, async (event) => {
    const tx = transactionOf<pg.PoolClient>(event);
    await hangSometimes(event, tx);
    await tx.query('insert into sequence (id, key) values ($1, $2)', [event.id, event.id % KEYS]);
  });
  await outbox.consume('sequence', ordered, {
    inbox: { transaction },
    timeoutSeconds: 3,
    concurrency: 8,
    ordered: true,
  });
}

async function place(id: number): Promise<void> {
  const work = async (tx: pg.PoolClient): Promise<void> => {
    // After a kill, or a COMMIT whose answer was lost, the order may be there already.
    const { rowCount } = await tx.query('insert into orders values ($1) on conflict do nothing', [id]);
    if (rowCount) publish(new Placed(id));
  };
  const beforeCommit = async (events: readonly object[], tx: pg.PoolClient): Promise<void> => {
    await (options.outsideTransaction
      ? transaction((other) => outbox.add(events, other))
      : outbox.add(events, tx));
    if (id % 10 === 0) throw new Declined();
  };
  for (;;) {
    try {
      await unitOfWork(work, { transaction, beforeCommit });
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
  const firstOpen = rows.find(({ id }) => id % 10 !== 0)?.id ?? options.transactions;
  return rows.map(({ id }) => id).filter((id) => id > firstOpen - 20);
}

if (options.role === 'consumer') {
  await consume();
  process.send?.('ready');
} else {
  const ids = await remainingIds();
  process.send?.('ready');
  // All ids of one key go to the same worker, so their transactions never overlap.
  const worker = async (remainder: number): Promise<void> => {
    for (const id of ids) if (id % 4 === remainder) await place(id);
  };
  await Promise.all([worker(options.index), worker(options.index + 2)]);
  process.send?.('finished');
}
