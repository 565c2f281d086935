import { connect } from '@nats-io/transport-node';
import type pg from 'pg';
import { TypeMux } from 'typemux';
import { receiveFromNats, sendToNats } from 'typemux/nats';
import { transactionOf } from 'typemux/outbox';
import { ignore, KEYS, options, outbox, Placed, produce, transaction } from './workload.js';

const connection = await connect({
  servers: options.natsUrl ?? [],
  maxReconnectAttempts: -1,
  reconnectTimeWait: 200,
});
const stream = { connection, stream: 'soak', onError: ignore };

if (options.role === 'sender') {
  await sendToNats(outbox, { ...stream, types: [Placed] });
  await produce();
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
