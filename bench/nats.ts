import { randomUUID } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { receiveFromNats } from 'typemux/nats';
import { startNats } from '../__tests__/support/nats.js';
import { startPostgres } from '../__tests__/support/postgres.js';
import { drain, openSubjects } from './outbox/subjects.js';
import { median } from './support/statistics.js';

// A receiver copies a backlog from a stream, and then one consumer drains the same events.

const [postgres, nats] = await Promise.all([startPostgres(), startNats()]);
const { typemux, outbox, pool, close } = await openSubjects(postgres.url);
const connection = await connect({ servers: nats.url });
const { streams } = await jetstreamManager(connection);
let rounds = 0;

async function fillStream(count: number): Promise<string> {
  const [name, client] = [`round${++rounds}`, jetstream(connection)];
  const event = {
    specversion: '1.0',
    source: '/orders',
    type: 'shop.order.placed',
    data: { orderId: '42', total: 1 },
  };
  await streams.add({ name, subjects: [name] });
  for (let sent = 0; sent < count; sent += 1000)
    await Promise.all(
      Array.from({ length: 1000 }, () =>
        client.publish(name, JSON.stringify({ ...event, id: randomUUID() })),
      ),
    );
  await pool.query('truncate pgboss.job');
  return name;
}

/** Returns the events a second. */
async function copy(count: number, whileCopying?: () => void): Promise<number> {
  const stream = await fillStream(count);
  const start = performance.now();
  const receiver = await receiveFromNats(outbox, { connection, stream });
  const done = 'select from typemux.receivers where queue = $1 and position = $2';
  while (!(await pool.query(done, [`typemux/from-nats/${stream}`, count])).rowCount)
    await setTimeout(whileCopying ? 200 : 20).then(whileCopying);
  const rate = (count * 1000) / (performance.now() - start);
  await receiver.stop();
  const { backlog } = (await outbox.stats()).bench ?? {};
  if (backlog !== count) throw new Error(`${String(backlog)} of ${count} events were copied`);
  return rate;
}

try {
  const [copied, drained]: [number[], number[]] = [[], []];
  for (let round = 0; round < 5; round++) {
    copied.push(await copy(10_000));
    await pool.query('analyze pgboss.job');
    const start = performance.now();
    await drain(typemux, 10_000);
    drained.push(10_000_000 / (performance.now() - start));
  }
  const [copying, draining] = [median(copied), median(drained)];
  console.log(`Node ${process.version}; medians of 5 rounds of 10,000 events`);
  console.log(
    `receiver: ${copying.toFixed(0)} events/s, one consumer: ${draining.toFixed(0)}, ratio ${(copying / draining).toFixed(2)}`,
  );
  for (const backlog of [10_000, 100_000]) {
    let peak = 0;
    await copy(backlog, () => {
      gc?.();
      peak = Math.max(peak, process.memoryUsage().heapUsed);
    });
    console.log(`peak live heap with a backlog of ${backlog}: ${(peak / 2 ** 20).toFixed(1)} MiB`);
  }
} finally {
  await Promise.all([connection.close(), close()]);
  await Promise.all([nats.stop(), postgres.stop()]);
}
