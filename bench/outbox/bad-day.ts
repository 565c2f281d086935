import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { PgBoss } from 'pg-boss';
import { TypeMux } from 'typemux';
import { EventRegistry } from 'typemux/cloudevents';
import { createOutbox, type ConsumeOptions } from 'typemux/outbox';
import { pgTransaction } from 'typemux/transactions';

class Numbered {
  constructor(readonly n: number) {}
}

/** Stores `backlog` events with distinct keys, and returns how many a second the first `count` are handled at. */
async function drainRate(
  url: string,
  backlog: number,
  count: number,
  options: ConsumeOptions,
  handle: (n: number) => unknown,
): Promise<number> {
  const pool = new pg.Pool({ connectionString: url });
  const boss = await new PgBoss({
    connectionString: url,
    useListenNotify: true,
    supervise: false,
    schedule: false,
  }).start();
  const registry = new EventRegistry({ source: '/bench' }).add(Numbered, { type: 'numbered' });
  const outbox = createOutbox({ boss, registry, keyOf: (event) => String((event as Numbered).n) });
  const mux = new TypeMux();
  const seen = new Set<number>();
  const finished = new Promise<number>((resolve) => {
    mux.on(Numbered, async ({ n }) => {
      await handle(n);
      if (seen.add(n).size === count) resolve(performance.now());
    });
  });
  await pool.query('truncate pgboss.job');
  await (await outbox.consume('bad-day', mux, options)).stop();
  for (let from = 0; from < backlog; from += 100) {
    await pgTransaction(pool)((tx) =>
      outbox.add(
        Array.from({ length: 100 }, (_, i) => new Numbered(from + i)),
        tx,
      ),
    );
  }
  await pool.query('vacuum analyze pgboss.job');

  const start = performance.now();
  const consumer = await outbox.consume('bad-day', mux, options);
  const seconds = ((await finished) - start) / 1000;
  await consumer.stop();
  await boss.deleteQueue('typemux/bad-day');
  await Promise.all([boss.stop(), pool.end()]);
  return count / seconds;
}

/** The backlog outlasts the measurement, so that the slots are never short of work. */
export async function slowHandlers(url: string): Promise<void> {
  let busyMs = 0;
  const rate = await drainRate(url, 4000, 3000, {}, async (n) => {
    const ms = n % 100 === 50 ? 2000 : 50;
    await setTimeout(ms);
    busyMs += ms;
  });
  const ideal = 10 / (0.01 * 2 + 0.99 * 0.05);
  if (busyMs < 3000 * 50) throw new Error('The handlers did not run.');
  console.log(
    `1% of handlers 2 s, the rest 50 ms: ${rate.toFixed(0)} events/s, ${(rate / ideal).toFixed(2)} of the ideal`,
  );
}

/** Each rate is over the first fifth of its backlog, and includes the start of the consumer. */
export async function orderedBacklog(url: string): Promise<void> {
  const rateAt = (backlog: number): Promise<number> =>
    drainRate(url, backlog, backlog / 5, { ordered: true }, () => undefined);
  const [short, long] = [await rateAt(10_000), await rateAt(100_000)];
  console.log(
    `ordered, distinct keys: ${short.toFixed(0)} events/s at 10,000, ${long.toFixed(0)} at 100,000, ratio ${(long / short).toFixed(2)}`,
  );
}
