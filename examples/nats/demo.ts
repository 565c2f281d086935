import { setTimeout } from 'node:timers/promises';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { startNats } from '../../__tests__/support/nats.js';
import { startOrders, startShipping } from './services.js';

const nats = await startNats();
const open = (): ReturnType<typeof connect> =>
  connect({ servers: nats.url, maxReconnectAttempts: -1, reconnectTimeWait: 200 });
const connections = await Promise.all([open(), open()]);
await (await jetstreamManager(connections[0])).streams.add({ name: 'orders', subjects: ['orders.>'] });
const [orders, shipping] = await Promise.all([startOrders(connections[0]), startShipping(connections[1])]);

async function untilParcels(count: number): Promise<void> {
  while ((await shipping.parcels()).length < count) await setTimeout(50);
}

try {
  for (const id of [1, 2, 3]) await orders.place(id);
  await untilParcels(3);

  await nats.kill();
  console.log('the broker is down');
  for (const id of [4, 5, 6]) await orders.place(id);
  await setTimeout(3000);
  await nats.start();
  console.log('the broker is back');
  await untilParcels(6);
  console.log(`parcels in shipping's database: ${(await shipping.parcels()).join(', ')}`);
} finally {
  await Promise.all([orders.stop(), shipping.stop()]);
  await Promise.all(connections.map((connection) => connection.close()));
  await nats.stop();
}
