import { AsyncLocalStorage } from 'node:async_hooks';
import pg from 'pg';
import { createEventBus, type EventBus } from 'typemux/bus';
import { EventRegistry } from 'typemux/cloudevents';
import { pgTransaction } from 'typemux/transactions';

export class OrderPlaced {
  constructor(readonly orderId: string) {}
}

export const tenant = new AsyncLocalStorage<string>();

function createBus(): EventBus<pg.PoolClient> {
  const database = process.env.DATABASE_URL ?? '';
  const pool = new pg.Pool({ connectionString: database }).on('error', console.error);
  const registry = new EventRegistry({ source: '/shop' }).add(OrderPlaced, { type: 'shop.order.placed' });
  const bus = createEventBus({
    transaction: pgTransaction(pool),
    outbox: { registry, database },
    context: { tenantid: tenant },
  });

  const insertInto = (table: string) => (event: OrderPlaced) => {
    const tx = bus.currentTransaction();
    if (!tx) throw new Error('This handler needs a transaction.');
    return tx.query(`insert into ${table} values ($1, $2)`, [event.orderId, tenant.getStore()]);
  };
  bus.beforeCommit.on(OrderPlaced, insertInto('reservations'));
  bus.afterCommit.on(OrderPlaced, (event) => console.log(`Placed ${event.orderId} for`, tenant.getStore()));
  bus.group('shipping', { inbox: true }).on(OrderPlaced, insertInto('shipments'));
  return bus;
}

// One for each bundle, so never in globalThis. It is made on first use, because `next build` also runs this module.
let bus: EventBus<pg.PoolClient> | undefined;

export async function startedBus({ consume = false } = {}): Promise<EventBus<pg.PoolClient>> {
  bus ??= createBus();
  await bus.start({ consume });
  return bus;
}

export async function startConsuming(): Promise<void> {
  await startedBus({ consume: true }).catch((error: unknown) => {
    // Otherwise Next.js would keep running, and answer each request with 500.
    console.error(error);
    process.exit(1);
  });
}
