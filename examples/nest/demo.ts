import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { PgBoss } from 'pg-boss';
import { createOutbox } from 'typemux/outbox';
import { DataSource } from 'typeorm';
import { startPostgres } from '../../__tests__/support/postgres.js';
import { AppModule } from './app.module.js';
import { registry } from './contracts.js';
import { Order } from './ordering/order.js';
import { Receipts } from './ordering/orders.js';
import { Shipment } from './shipping/shipping.js';

const postgres = await startPostgres();
process.env.DATABASE_URL = postgres.url;
const app = await NestFactory.create(AppModule, new ExpressAdapter(), {
  logger: ['error'],
  forceCloseConnections: true,
});
await app.listen(0, '127.0.0.1');

for (const [id, quantity] of Object.entries({ A: 2, B: 50, C: 1 })) {
  const request = {
    method: 'PUT',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ quantity }),
  };
  const { status } = await fetch(`${await app.getUrl()}/orders/${id}`, request);
  console.log(`order ${id}, quantity ${quantity}: ${status}`);
}
await createOutbox({ boss: app.get(PgBoss), registry }).idle();

const { manager } = app.get(DataSource);
const orders = await manager.find(Order, { order: { id: 'ASC' } });
const shipments = await manager.find(Shipment, { order: { orderId: 'ASC' } });
console.log(`stored: ${orders.map(({ id }) => id).join(', ')}`);
console.log(`receipts: ${app.get(Receipts).sent.join(', ')}`);
console.log(
  `shipments: ${shipments.map(({ orderId, insuredFor }) => `${orderId} (${insuredFor})`).join(', ')}`,
);
await app.close();
await postgres.stop();
