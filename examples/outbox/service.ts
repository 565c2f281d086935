import { publish, TypeMux, unitOfWork } from 'typemux';
import { EventRegistry } from 'typemux/cloudevents';
import { createOutbox } from 'typemux/outbox';
import { openDatabase, type Sql } from './database.js';

class OrderPlaced {
  constructor(readonly orderId: string) {}
}

async function placeOrder(tx: Sql, orderId: string): Promise<void> {
  await tx.query('create table if not exists typemux_demo_orders (id text)');
  await tx.query('insert into typemux_demo_orders values ($1)', [orderId]);
  publish(new OrderPlaced(orderId)); // the domain code knows of no outbox
}

const [run, folder = '', orderId = ''] = process.argv.slice(2);
const database = openDatabase(process.env.DATABASE_URL, folder);
const { boss, transaction } = database;
await boss.on('error', console.error).start();

const registry = new EventRegistry({ source: '/shop' }).add(OrderPlaced, { type: 'demo.order.placed' });
const outbox = createOutbox({ boss, registry });
const mail = new TypeMux();
const mailed = new Promise<void>((resolve) => {
  mail.on(OrderPlaced, (event) => {
    console.log(`delivered: mail for order ${event.orderId}`);
    if (event.orderId === orderId) resolve();
  });
});
const consumer = await outbox.consume('demo-mail', mail);

if (run === 'first') {
  await consumer.stop(); // so that the crash is sure to come before the delivery
  await unitOfWork((tx) => placeOrder(tx, orderId), { transaction, beforeCommit: outbox.add });
  process.stdout.write(`committed: order ${orderId}\n`, () => process.kill(process.pid, 'SIGKILL'));
} else {
  await mailed;
  await consumer.stop();
  await boss.stop();
  await database.close();
}
