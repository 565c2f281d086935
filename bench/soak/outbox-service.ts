import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { publish } from 'typemux';
import { createEventBus } from 'typemux/bus';
import { deliveryOf } from 'typemux/outbox';
import { cancelDeadlines, Deadline, scheduleDeadline } from './deadlines.js';
import {
  Booked,
  Declined,
  ignore,
  insertOrder,
  KEYS,
  options,
  Placed,
  pool,
  produce,
  registry,
  rollsBack,
  transaction,
} from './workload.js';

const FOREIGN_KEY_VIOLATION = '23503';

const tenant = new AsyncLocalStorage<string>();
const tenantOf = (id: number): string => `tenant ${id}`;

const bus = createEventBus({
  transaction,
  outbox: { registry, database: options.url },
  context: { tenantid: tenant },
  onError: ignore,
});

const storeOutside = (events: readonly object[]): Promise<void> =>
  transaction((other) => bus.outbox.add(events, other));

async function placeOrder(id: number): Promise<void> {
  const work = async (tx: pg.PoolClient): Promise<void> => {
    // The tenant is gone by the commit, so the bus has to read it at `publish` and `schedule`.
    await tenant.run(tenantOf(id), async () => {
      await insertOrder(tx, id);
      await scheduleDeadline(tx, id);
    });
    // This fails at the COMMIT. Any earlier failure would come before the bus has stored the event.
    if (rollsBack(id)) await tx.query('insert into declined values (-1)');
  };
  try {
    await bus.unitOfWork(work, options.outsideTransaction ? { beforeCommit: storeOutside } : {});
  } catch (error) {
    throw error instanceof pg.DatabaseError && error.code === FOREIGN_KEY_VIOLATION ? new Declined() : error;
  }
}

/** One first attempt in 200 hangs past its timeout, in a query or in JavaScript, and then still tries to write. */
async function hangSometimes(event: Placed, tx: pg.PoolClient): Promise<void> {
  if (event.id % 200 !== 7 || deliveryOf(event).attempt > 1) return;
  process.send?.('hanging');
  await (event.id % 400 === 7 ? tx.query('select pg_sleep(600)').catch(ignore) : setTimeout(4000));
}

async function writeEffect(
  event: Placed | Booked | Deadline,
  sql: string,
  ...values: unknown[]
): Promise<void> {
  // A message, not a row, so that a delivery which rolls back counts too.
  if (tenant.getStore() !== tenantOf(event.id)) process.send?.('wrong context');
  const tx = bus.currentTransaction();
  if (!tx) throw new Error('The inbox has opened no transaction.');
  await hangSometimes(event, tx);
  await tx.query(sql, [event.id, ...values]);
}

function writeTimerEffect(event: Deadline): Promise<void> {
  const hasContext = tenant.getStore() === tenantOf(event.id);
  return writeEffect(
    event,
    'insert into timer_effects values ($1, $2, $3)',
    deliveryOf(event).group,
    hasContext,
  );
}

if (options.role === 'consumer') {
  const settings = { inbox: true, timeoutSeconds: 3, concurrency: 8 };
  const ledger = bus.group('ledger', settings);
  const sequence = bus.group('sequence', { ...settings, ordered: true });
  ledger.on([Placed, Booked], async (event) => {
    await writeEffect(
      event,
      'insert into effects values ($1, $2)',
      event instanceof Placed ? 'placed' : 'booked',
    );
    if (event instanceof Placed) publish(new Booked(event.id));
  });
  sequence.on(Placed, (event) =>
    writeEffect(event, 'insert into sequence (id, key) values ($1, $2)', event.id % KEYS),
  );
  for (const group of [ledger, sequence]) group.on(Deadline, writeTimerEffect);
}

await bus.start();
const closing = new AbortController();
const cancelling =
  options.role === 'producer' ? cancelDeadlines((work) => bus.unitOfWork(work), closing.signal) : undefined;

async function close(): Promise<void> {
  closing.abort();
  await cancelling;
  await bus.close();
  await pool.end();
  process.channel?.unref();
}

process.once('message', () => void close());
if (options.role === 'producer') await produce(placeOrder);
else process.send?.('ready');
