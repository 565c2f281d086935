import { startPostgres } from '../../__tests__/support/postgres.js';
import {
  expected,
  isOverdue,
  log,
  MISORDERED,
  openDatabase,
  planFaults,
  Service,
  UNFINISHED_JOBS,
  waitUntil,
} from './harness.js';
import { auditTimers, checkTimers, UNFINISHED_TIMERS } from './timer-audit.js';

const postgres = await startPostgres();
const { pool, count } = openDatabase(postgres.url);
const pair = (role: 'producer' | 'consumer'): Service[] =>
  [0, 1].map((index) => new Service('outbox-service.ts', { url: postgres.url, role, index }));
const [producers, consumers] = [pair('producer'), pair('consumer')];
const services = [...producers, ...consumers];

/** Replaces each consumer in good order, while it has deliveries running. */
async function deploy(): Promise<void> {
  for (const consumer of consumers) {
    await consumer.close();
    log(`closed ${consumer.name} at ${await count('effects')} effects`);
    consumer.start();
    await consumer.ready();
  }
}

try {
  await pool.query(
    'create table orders (id int primary key); create table effects (id int, kind text); create table sequence (position serial, id int, key int)',
  );
  await pool.query('create table declined (id int references orders deferrable initially deferred)');
  for (const consumer of consumers) consumer.start();
  await Promise.all(consumers.map((consumer) => consumer.ready()));
  await auditTimers(pool);
  for (const producer of producers) producer.start();

  for (const { orders, target } of planFaults(services, 1)) {
    await waitUntil(async () => (await count('orders')) >= orders);
    // A process that meets no database while it starts would end by itself.
    await Promise.all((target ? [target] : services).map((service) => service.ready()));
    const progress = `at ${await count('orders')} orders and ${await count('effects')} effects`;
    await (target ? target.kill() : postgres.restart());
    log(`${target ? `killed ${target.name}` : 'restarted the database'} ${progress}`);
    target?.start();
    if (!target) await deploy();
  }
  await waitUntil(() => producers.every(({ state }) => state === 'finished'));
  await waitUntil(async () => (await count(UNFINISHED_TIMERS)) === 0);
  await waitUntil(async () => (await count(UNFINISHED_JOBS)) === 0);
  log(isOverdue() ? 'out of time' : 'drained');
  await Promise.all(services.map((service) => service.ready().then(() => service.close())));
  if (!(await checkTimers(count))) process.exitCode = 1;
  const wrongContexts = consumers.reduce((sum, consumer) => sum + consumer.wrongContexts, 0);
  log(`${wrongContexts} deliveries had a wrong context`);
  log(`${consumers.reduce((sum, { hangs }) => sum + hangs, 0)} handlers hung past their timeout`);

  const committed = await count('orders');
  const effects = "(select id, kind from effects union all select id, 'ordered' from sequence)";
  const lost = await count(
    `(select id from orders except select id from ${effects} e group by id having count(distinct kind) = 3) lost`,
  );
  const ghost = await count(`(select id from ${effects} e except select id from orders) ghosts`);
  const repeated =
    (await count(`${effects} e`)) -
    (await count(`(select distinct id, kind from ${effects} e) unique_effects`));
  const misordered = await count(MISORDERED);
  log(`${misordered} out of order in the ordered group`);
  console.log(`${committed} committed, ${lost} lost, ${ghost} ghost, ${repeated} repeated effects`);
  if (committed !== expected || lost + ghost + repeated + misordered + wrongContexts > 0)
    process.exitCode = 1;
} finally {
  await Promise.all(services.map((service) => service.kill()));
  await pool.end();
  await postgres.stop();
}
