import { PGlite, type Transaction } from '@electric-sql/pglite';
import type { NatsConnection } from '@nats-io/transport-node';
import { fromPglite, PgBoss } from 'pg-boss';
import { publish, TypeMux, unitOfWork } from 'typemux';
import { EventRegistry } from 'typemux/cloudevents';
import { receiveFromNats, sendToNats } from 'typemux/nats';
import { createOutbox, transactionOf, type Outbox } from 'typemux/outbox';
import { pgliteTransaction, type TransactionFunction } from 'typemux/transactions';

class OrderPlaced {
  constructor(readonly orderId: number) {}
}

interface Service {
  db: PGlite;
  transaction: TransactionFunction<Transaction>;
  outbox: Outbox;
  close: () => Promise<void>;
}

/** Each service has a database of its own. */
async function open(source: string, table: string): Promise<Service> {
  const db = new PGlite();
  await db.exec(table);
  const boss = await new PgBoss({ db: fromPglite(db), backend: 'pglite', useListenNotify: true }).start();
  const transaction = pgliteTransaction(db);
  const registry = new EventRegistry({ source }).add(OrderPlaced, { type: 'order.placed' });
  const outbox = createOutbox({
    boss,
    registry,
    transaction,
    keyOf: (event) => String((event as OrderPlaced).orderId),
  });
  return { db, transaction, outbox, close: () => boss.stop().then(() => db.close()) };
}

export async function startOrders(
  connection: NatsConnection,
): Promise<{ place(id: number): Promise<void>; stop(): Promise<void> }> {
  const { transaction, outbox, close } = await open('/orders', 'create table orders (id int)');
  const onError = ({ message }: Error): void => console.log(`[orders] ${message}`);
  const sender = await sendToNats(outbox, { connection, stream: 'orders', types: [OrderPlaced], onError });
  return {
    async place(id) {
      const work = async (tx: Transaction): Promise<void> => {
        await tx.query('insert into orders values ($1)', [id]);
        publish(new OrderPlaced(id));
      };
      await unitOfWork(work, { transaction, beforeCommit: outbox.add });
      console.log(`[orders] placed order ${id}`);
    },
    stop: () => sender.stop().then(close),
  };
}

export async function startShipping(
  connection: NatsConnection,
): Promise<{ parcels(): Promise<number[]>; stop(): Promise<void> }> {
  const { db, transaction, outbox, close } = await open('/shipping', 'create table parcels (id int)');
  const mux = new TypeMux();
  mux.on(OrderPlaced, async (event) => {
    await transactionOf<Transaction>(event).query('insert into parcels values ($1)', [event.orderId]);
    console.log(`[shipping] packed order ${event.orderId}`);
  });
  const consumer = await outbox.consume('packing', mux, { ordered: true, inbox: { transaction } });
  const onError = ({ message }: Error): void => console.log(`[shipping] ${message}`);
  const receiver = await receiveFromNats(outbox, { connection, stream: 'orders', onError });
  return {
    parcels: async () =>
      (await db.query<{ id: number }>('select id from parcels order by id')).rows.map(({ id }) => id),
    stop: () =>
      receiver
        .stop()
        .then(() => consumer.stop())
        .then(close),
  };
}
