import { publish } from 'typemux';
import { createEventBus } from 'typemux/bus';
import { EventRegistry } from 'typemux/cloudevents';
import { connect, type Sql } from './database.js';

class OrderPlaced {
  constructor(readonly orderId: string) {}
}

async function placeOrder(tx: Sql, orderId: string): Promise<void> {
  await tx.query('create table if not exists typemux_demo_orders (id text)');
  await tx.query('insert into typemux_demo_orders values ($1)', [orderId]);
  publish(new OrderPlaced(orderId)); // the domain code knows of no outbox
}

const [run, folder = '', orderId = ''] = process.argv.slice(2);
const { database, transaction, close } = connect(process.env.DATABASE_URL, folder);
const registry = new EventRegistry({ source: '/shop' }).add(OrderPlaced, { type: 'demo.order.placed' });
const bus = createEventBus({ transaction, outbox: { registry, database } });
bus.group('demo-mail').on(OrderPlaced, (event) => console.log(`delivered: mail for order ${event.orderId}`));

if (run === 'first') {
  await bus.start({ consume: false }); // so that the crash is sure to come before the delivery
  await bus.unitOfWork((tx) => placeOrder(tx, orderId));
  process.stdout.write(`committed: order ${orderId}\n`, () => process.kill(process.pid, 'SIGKILL'));
} else {
  await bus.start();
  await bus.outbox.idle();
  await bus.close();
  await close();
}
