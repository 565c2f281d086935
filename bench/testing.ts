import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { PGlite } from '@electric-sql/pglite';
import { publish } from 'typemux';
import { createEventBus, type EventBus, type EventBusOptions } from 'typemux/bus';
import { EventRegistry } from 'typemux/cloudevents';
import { deliveryOf } from 'typemux/outbox';
import { createTestOutbox } from 'typemux/testing';
import { pgliteTransaction } from 'typemux/transactions';
import { median, percentile } from './support/statistics.js';

const PROCESSES = 5;

abstract class OrderEvent {
  constructor(readonly orderId: string) {}
}
class OrderPlaced extends OrderEvent {}
class ParcelBooked extends OrderEvent {}
class CustomerNotified extends OrderEvent {}

const registry = new EventRegistry({ source: '/shop' })
  .add(OrderPlaced, { type: 'shop.order.placed' })
  .add(ParcelBooked, { type: 'shop.parcel.booked' })
  .add(CustomerNotified, { type: 'shop.customer.notified' });

/** One whole test. It throws unless each delivery, and the one failure, came once and in order. */
async function flow<Tx>(
  options: EventBusOptions<Tx>,
  retryDelaySeconds: number,
  deliver: (bus: EventBus<Tx>) => Promise<void>,
): Promise<void> {
  const log: string[] = [];
  const bus = createEventBus({ ...options, onError: (error) => log.push(String(error)) });
  bus.group('shipping', { retryDelaySeconds }).on(OrderPlaced, (event) => {
    if (deliveryOf(event).attempt === 1) throw new Error('the carrier is down');
    log.push(`booked ${event.orderId}`);
    publish(new ParcelBooked(event.orderId));
  });
  bus.group('mail').on(ParcelBooked, ({ orderId }) => {
    log.push(`notified ${orderId}`);
    publish(new CustomerNotified(orderId));
  });
  bus.group('audit').on(CustomerNotified, ({ orderId }) => log.push(`audited ${orderId}`));
  await bus.start();
  await bus.unitOfWork(() => publish(new OrderPlaced('42')));
  await deliver(bus);
  await bus.close();

  const [actual, expected] = [
    log.join(', '),
    'Error: the carrier is down, booked 42, notified 42, audited 42',
  ];
  if (actual !== expected) throw new Error(`The flow was "${actual}", not "${expected}".`);
}

function onTestOutbox(): Promise<void> {
  const outbox = createTestOutbox({ registry });
  return flow({ outbox }, 60, async () => {
    await outbox.settle({ allowFailures: true });
    await outbox.advance(60_000);
  });
}

function onRealOutbox(database: PGlite): Promise<void> {
  const options = { transaction: pgliteTransaction(database), outbox: { registry, database } };
  return flow(options, 0, (bus) => bus.outbox.idle());
}

async function timesOf(runs: number, run: () => Promise<void>): Promise<number[]> {
  const times = [];
  while (times.length < runs) {
    const start = performance.now();
    await run();
    times.push(performance.now() - start);
  }
  return times;
}

const subjects: Record<string, () => Promise<number[]>> = {
  'test outbox': () => timesOf(201, onTestOutbox),
  'real outbox, one PGlite for all runs': async () => {
    await using database = await PGlite.create();
    return await timesOf(11, () => onRealOutbox(database));
  },
  'real outbox, a new PGlite for each run': () =>
    timesOf(3, async () => {
      await using database = await PGlite.create();
      await onRealOutbox(database);
    }),
};

/** In a new process, because a test file also starts with cold code. */
function measure(name: string): number[] {
  const args = [...process.execArgv, fileURLToPath(import.meta.url), name];
  return JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8' })) as number[];
}

const subject = subjects[process.argv[2] ?? ''];
if (subject) {
  console.log(JSON.stringify(await subject()));
} else {
  console.log(`Node ${process.version}`);
  const ms = (value: number): string => value.toFixed(value < 10 ? 2 : 0);
  for (const name of Object.keys(subjects)) {
    const processes = Array.from({ length: PROCESSES }, () => measure(name));
    const first = median(processes.flatMap((times) => times.slice(0, 1)));
    const later = processes.flatMap((times) => times.slice(1));
    console.log(
      `${name}: first run ${ms(first)} ms; ${later.length} later runs: median ${ms(median(later))} ms, ` +
        `p10 ${ms(percentile(later, 0.1))}, p90 ${ms(percentile(later, 0.9))}`,
    );
  }
}
