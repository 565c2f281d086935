import { setTimeout } from 'node:timers/promises';
import type pg from 'pg';
import { publish, TypeMux } from 'typemux';
import { deliveryOf, transactionOf } from 'typemux/outbox';

import { Booked, ignore, KEYS, options, outbox, Placed, produce, transaction } from './workload.js';

/** One first attempt in 200 hangs past its timeout, in a query or in JavaScript, and then still tries to write. */
async function hangSometimes(event: Placed, tx: pg.PoolClient): Promise<void> {
  if (event.id % 200 !== 7 || deliveryOf(event).attempt > 1) return;
  process.send?.('hanging');
  await (event.id % 400 === 7 ? tx.query('select pg_sleep(600)').catch(ignore) : setTimeout(4000));
}

async function consume(): Promise<void> {
  const mux = new TypeMux();
  mux.notices.on('error', ignore);
  mux.on([Placed, Booked], async (event) => {
    const kind = event instanceof Placed ? 'placed' : 'booked';
    const tx = transactionOf<pg.PoolClient>(event);
    await hangSometimes(event, tx);
    await tx.query('insert into effects values ($1, $2)', [event.id, kind]);
    if (event instanceof Placed) publish(new Booked(event.id));
  });
  await outbox.consume('ledger', mux, { inbox: { transaction }, timeoutSeconds: 3, concurrency: 8 });

  const ordered = new TypeMux();
  ordered.notices.on('error', ignore);
  ordered.on(Placed, async (event) => {
    const tx = transactionOf<pg.PoolClient>(event);
    await hangSometimes(event, tx);
    await tx.query('insert into sequence (id, key) values ($1, $2)', [event.id, event.id % KEYS]);
  });
  await outbox.consume('sequence', ordered, {
    inbox: { transaction },
    timeoutSeconds: 3,
    concurrency: 8,
    ordered: true,
  });
}

if (options.role === 'producer') await produce();
else await consume().then(() => process.send?.('ready'));
