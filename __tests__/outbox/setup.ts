import { fromPglite, PgBoss } from 'pg-boss';
import { publish, TypeMux, unitOfWork } from 'typemux';
import { EventRegistry } from 'typemux/cloudevents';
import { createOutbox } from 'typemux/outbox';
import { createTestOutbox } from 'typemux/testing';
import { until } from '../support/async.js';
import { noticesOf } from '../support/observe.js';

export class Placed {
  constructor(
    readonly n,
    readonly details?,
  ) {}
}
export class Booked {
  constructor(readonly n) {}
}

export const newRegistry = (placed = {}) =>
  new EventRegistry({ source: '/shop' })
    .add(Placed, { type: 'placed', ...placed })
    .add(Booked, { type: 'booked' });

/** Starts pg-boss on the very connections of a database from `drivers`, or, given a URL, on its own. */
export function startBoss(database, options = {}) {
  const connection = options.connectionString
    ? { useListenNotify: true }
    : 'exec' in database.db
      ? { db: fromPglite(database.db), backend: 'pglite', useListenNotify: true }
      : { db: { executeSql: (text, values) => database.db.query(text, values) } };
  return new PgBoss({ ...connection, supervise: false, schedule: false, ...options }).start();
}

/** An outbox, with short ways to use it. */
export function harness(database, boss, options = {}) {
  return harnessFor(database, createOutbox({ boss, registry: newRegistry(), ...options }));
}

export function harnessFor(database, outbox) {
  const consumers = [];
  const transact = (work) =>
    unitOfWork(work, { transaction: database.transaction, beforeCommit: outbox.add });
  const stats = async (group) => (await outbox.stats())[group];
  const commit = (...events) => transact(() => events.forEach(publish));
  return {
    outbox,
    transact,
    stats,
    commit,
    /** Has a delivery time out once its handler `isReady`. On a busy machine the timeout can come first, so it tries again. */
    async timeOutWhen(group, isReady) {
      for (let tries = 1; tries <= 5; tries++) {
        await commit(new Placed(0));
        await until(async () => (await stats(group)).deadLetters === tries);
        if (isReady()) return;
      }
      throw new Error(`Five deliveries of ${group} failed before: ${isReady}`);
    },
    settled: (group) =>
      until(async () => (await stats(group)).backlog === 0, { what: `the backlog of ${group} to empty` }),
    /** Consumes Placed. `got` lists the deliveries that succeeded. */
    async join(group, settings = {}, handle: (event) => unknown = () => {}, mux = new TypeMux()) {
      const got = [];
      mux.on(Placed, async (event) => {
        await handle(event);
        got.push(event.n);
      });
      const errors = noticesOf(mux, 'error');
      const consumer = await outbox.consume(group, mux, settings);
      consumers.push(consumer);
      return { mux, got, errors, stop: consumer.stop };
    },
    stopAll: () => Promise.all(consumers.map((consumer) => consumer.stop())),
  };
}

/** A test outbox whose clock runs fast until it is stopped, so that it delivers unasked, as the real one does. */
export function runningTestOutbox(database, options) {
  const outbox = createTestOutbox({ registry: newRegistry(), ...options });
  const { stopAll, ...rest } = harnessFor(database, outbox);
  let isRunning = true;
  const running = (async () => {
    while (isRunning) await outbox.advance(100, { allowFailures: true });
  })();
  return { ...rest, stopAll: () => ((isRunning = false), stopAll().then(() => running)) };
}

export async function removeGroups(boss) {
  for (const { name } of await boss.getQueues())
    if (name.startsWith('typemux/')) await boss.deleteQueue(name);
}

/** A Placed as another service sends it. */
export const remote = (n, changes = {}) => ({
  specversion: '1.0',
  id: `e${n}`,
  source: '/orders',
  type: 'placed',
  data: { n },
  ...changes,
});
