import { connect } from '@nats-io/transport-node';
import type pg from 'pg';
import { PgBoss } from 'pg-boss';
import { TypeMux, unitOfWork } from 'typemux';
import { receiveFromNats, sendToNats } from 'typemux/nats';
import { createOutbox, transactionOf } from 'typemux/outbox';
import {
  Declined,
  ignore,
  insertOrder,
  KEYS,
  options,
  Placed,
  produce,
  registry,
  rollsBack,
  transaction,
} from './workload.js';

const boss = new PgBoss({
  connectionString: options.url,
  useListenNotify: true,
  schedule: false,
  superviseIntervalSeconds: 1,
  monitorIntervalSeconds: 1,
});
await boss.on('error', ignore).start();
const outbox = createOutbox({ boss, registry });

function placeOrder(id: number): Promise<void> {
  const beforeCommit = async (events: readonly object[], tx: pg.PoolClient): Promise<void> => {
    await (options.outsideTransaction
      ? transaction((other) => outbox.add(events, other))
      : outbox.add(events, tx));
    if (rollsBack(id)) throw new Declined();
  };
  return unitOfWork((tx) => insertOrder(tx, id), { transaction, beforeCommit });
}

const connection = await connect({
  servers: options.natsUrl ?? [],
  maxReconnectAttempts: -1,
  reconnectTimeWait: 200,
});
const stream = { connection, stream: 'soak', onError: ignore };

if (options.role === 'sender') {
  await sendToNats(outbox, { ...stream, types: [Placed] });
  await produce(placeOrder);
} else {
  const mux = new TypeMux();
  mux.notices.on('error', ignore);
  mux.on(Placed, (event) =>
    transactionOf<pg.PoolClient>(event).query('insert into sequence (id, key) values ($1, $2)', [
      event.id,
      event.id % KEYS,
    ]),
  );
  await outbox.consume('sequence', mux, {
    inbox: { transaction },
    timeoutSeconds: 3,
    concurrency: 8,
    ordered: true,
  });
  await receiveFromNats(outbox, stream);
  process.send?.('ready');
}
