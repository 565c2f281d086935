import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { pgliteTransaction } from 'typemux/transactions';
import { registry } from './events.js';
import { createShopServer } from './server.js';
import { Shop } from './shop.js';
import { openDatabase } from './store.js';

const db = await openDatabase();
const mailedTo: string[] = [];
const options = { transaction: pgliteTransaction(db), outbox: { registry, database: db } };
const shop = new Shop(options, async (to) => {
  await setTimeout(20); // a slow mail server
  mailedTo.push(to);
});
await shop.bus.start();
const server = createShopServer(shop).listen(0, '127.0.0.1');
await once(server, 'listening');
const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;

const forms = [
  { id: 'A', email: 'a@example.com', sku: 'tea', quantity: 2 },
  { id: 'B', email: 'b@example.com', sku: 'mug', quantity: 1 },
  { id: 'C', email: 'c@example.com', sku: 'tea', quantity: 50 }, // rolls back after it has published
];
const answers = await Promise.all(
  forms.map(async (form) => {
    const response = await fetch(url, { method: 'POST', body: JSON.stringify(form) });
    return { form, status: response.status, text: await response.text() };
  }),
);

server.close();
await shop.bus.outbox.idle();
await shop.bus.close();

for (const { form, status, text } of answers) {
  const caused = shop.audit
    .filter(({ orderId }) => orderId === form.id)
    .map((event) => event.constructor.name)
    .sort();
  console.log(`order ${form.id}, ${form.quantity} x ${form.sku}: ${status} ${text}`);
  console.log(`  events: ${caused.join(', ') || 'none'}`);
}
const { rows } = await db.query<{ id: string }>('select id from orders order by id');
console.log(`stored: ${rows.map(({ id }) => id).join(', ')}`);
console.log(`mailed: ${mailedTo.sort().join(', ')}`);
await db.close();
