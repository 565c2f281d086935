import { setTimeout } from 'node:timers/promises';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { startNats } from '../../__tests__/support/nats.js';
import { startPostgres } from '../../__tests__/support/postgres.js';
import {
  expected,
  isOverdue,
  kills,
  log,
  MISORDERED,
  openDatabase,
  planFaults,
  Service,
  UNFINISHED_JOBS,
  waitUntil,
} from './harness.js';

const [postgres, nats] = await Promise.all([startPostgres(), startNats()]);
const receivingUrl = postgres.url.replace(/postgres$/, 'receiving');
const [sending, receiving] = [openDatabase(postgres.url), openDatabase(receivingUrl)];
const pair = (role: 'sender' | 'receiver', url: string): Service[] =>
  [0, 1].map((index) => new Service('nats-service.ts', { url, natsUrl: nats.url, role, index }));
const [senders, receivers] = [pair('sender', postgres.url), pair('receiver', receivingUrl)];
const services = [...senders, ...receivers];
const connection = await connect({ servers: nats.url, maxReconnectAttempts: -1, reconnectTimeWait: 200 });

try {
  await sending.pool.query('create database receiving');
  await sending.pool.query('create table orders (id int primary key)');
  await receiving.pool.query('create table sequence (position serial, id int, key int)');
  const { streams } = await jetstreamManager(connection);
  // The shortest window, so that the broker does not hide the repeats that the receiver has to skip.
  await streams.add({ name: 'soak', subjects: ['soak.>'], duplicate_window: 100e6 });
  for (const service of services) service.start();

  for (const { orders, target } of planFaults(services, Math.ceil(kills / 4))) {
    await waitUntil(async () => (await sending.count('orders')) >= orders);
    // A process that meets no broker while it starts would end by itself.
    await Promise.all((target ? [target] : services).map((service) => service.ready()));
    const progress = `at ${await sending.count('orders')} orders and ${await receiving.count('sequence')} effects`;
    await (target ?? nats).kill();
    log(`killed ${target?.name ?? 'the broker'} ${progress}`);
    if (target) target.start();
    else await setTimeout(3000).then(() => nats.start());
  }
  await waitUntil(() => senders.every(({ state }) => state === 'finished'));
  await waitUntil(async () => (await sending.count(UNFINISHED_JOBS)) === 0);
  const { state } = await streams.info('soak');
  await waitUntil(
    async () => (await receiving.count(`typemux.receivers where position = ${state.last_seq}`)) === 1,
  );
  await waitUntil(async () => (await receiving.count(UNFINISHED_JOBS)) === 0);
  log(`${isOverdue() ? 'out of time' : 'drained'}, with ${state.messages} messages in the stream`);

  const orders = new Set(
    (await sending.pool.query<{ id: number }>('select id from orders')).rows.map(({ id }) => id),
  );
  const effects = (await receiving.pool.query<{ id: number }>('select id from sequence')).rows.map(
    ({ id }) => id,
  );
  const affected = new Set(effects);
  const lost = [...orders].filter((id) => !affected.has(id)).length;
  const ghost = [...affected].filter((id) => !orders.has(id)).length;
  const repeated = effects.length - affected.size;
  const misordered = await receiving.count(MISORDERED);
  console.log(
    `${orders.size} committed, ${lost} lost, ${ghost} ghost, ${repeated} repeated effects, ${misordered} out of order`,
  );
  if (orders.size !== expected || lost + ghost + repeated + misordered > 0) process.exitCode = 1;
} finally {
  await Promise.all(services.map((service) => service.kill()));
  await Promise.all([connection.close(), sending.pool.end(), receiving.pool.end()]);
  await Promise.all([nats.stop(), postgres.stop()]);
}
