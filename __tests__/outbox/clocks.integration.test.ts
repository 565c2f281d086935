import { afterAll, afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { TestClock } from 'pg-boss';
import { publish, TypeMux, unitOfWork } from 'typemux';
import { deliveryOf } from 'typemux/outbox';
import { createTestOutbox } from 'typemux/testing';
import { pgTransaction } from 'typemux/transactions';
import { gate, until } from '../support/async.js';
import { drivers } from '../support/drivers.js';
import { throwing } from '../support/observe.js';
import { startPostgres } from '../support/postgres.js';
import {
  Booked,
  harness,
  harnessFor,
  newRegistry,
  Placed,
  remote,
  removeGroups,
  startBoss,
} from './setup.js';

// The part of the outbox's contract that depends on time. pg-boss runs on its TestClock, and the test outbox on its own.

const HOUR = 3_600_000;
const boom = new Error('boom');
const keyOf = ({ n }) => `key ${n % 2}`;

let postgres, database;
const cleanups = [];
beforeAll(async () => {
  postgres = await startPostgres();
  database = drivers.pg(postgres.url, 10);
  database.transaction = pgTransaction(database.db);
});
async function cleanUp() {
  for (const cleanup of cleanups.splice(0)) await cleanup();
}
afterEach(cleanUp);
afterAll(() => database.close().then(() => postgres.stop()));

/** `pass` lets time pass, with at most one attempt at each event. */
const outboxes = {
  async real(start) {
    const clock = new TestClock(start);
    const boss = await startBoss(database, { connectionString: postgres.url, clock });
    const service = harness(database, boss, { keyOf });
    cleanups.push(async () => {
      await service.stopAll();
      await removeGroups(boss);
      await boss.stop({ graceful: false });
    });
    return { ...service, pass: (ms) => clock.setTime(clock.now() + ms) };
  },
  async test() {
    const outbox = createTestOutbox({ registry: newRegistry(), keyOf });
    return { ...harnessFor(database, outbox), pass: (ms) => outbox.advance(ms, { allowFailures: true }) };
  },
};

describe.each([
  ['pg-boss, with a clock in the past', () => outboxes.real('2001-01-01')],
  ['pg-boss, with a clock in the future', () => outboxes.real('2101-01-01')],
  ['the test outbox', outboxes.test],
])('on %s', (_, start) => {
  test('idle waits for a retry when that is due, and the delay doubles', async () => {
    const { join, commit, outbox, pass } = await start();
    const { errors } = await join('mail', { retryDelaySeconds: 100 }, throwing(boom));
    await commit(new Placed(1));
    const attempts = [];
    for (const seconds of [0, 99, 101, 99, 301]) {
      await pass(seconds * 1000);
      await outbox.idle();
      attempts.push(errors.length);
    }
    expect(attempts).toEqual([1, 1, 2, 2, 3]);
  });

  test('stats follow the clock', async () => {
    const { join, commit, stats, pass } = await start();
    await (await join('mail')).stop();
    await commit(new Placed(1));
    const before = await stats('mail');
    await pass(60_000);
    expect({ before, after: await stats('mail') }).toEqual({
      before: { backlog: 1, deadLetters: 0, oldestSeconds: 0 },
      after: { backlog: 1, deadLetters: 0, oldestSeconds: 60, unconsumed: true },
    });
  });

  test('with retryDelaySeconds: 0, every attempt comes while the clock stands still', async () => {
    const { join, commit, outbox } = await start();
    await join('mail', { retries: 3, retryDelaySeconds: 0 }, throwing(boom));
    await commit(new Placed(1));
    await outbox.idle();
    expect(await outbox.deadLetters('mail')).toMatchObject([{ attempts: 4 }]);
  });

  test('when its signal aborts, idle names the groups that it was waiting for, and keeps the reason', async () => {
    const { join, commit, outbox, stats } = await start();
    const [started, slow, controller] = [gate(), gate(), new AbortController()];
    await join('done');
    await join('slow', {}, () => (started.open(), slow.opened));
    cleanups.unshift(slow.open);
    await (await join('offline')).stop();
    await commit(new Placed(1));
    const first = outbox.idle({ signal: controller.signal }).catch(() => {});
    await started.opened;
    await until(async () => (await stats('done')).backlog === 0);
    controller.abort();
    await first;
    // Until the database has answered within the time.
    let error, signal;
    await until(async () => {
      signal = AbortSignal.timeout(200);
      error = await outbox.idle({ signal }).catch((thrown) => thrown);
      return error.message.includes('group');
    });
    expect({ name: error.name, cause: error.cause, message: error.message }).toEqual({
      name: 'TimeoutError',
      cause: signal.reason,
      message: `idle() was still waiting for the group offline (no consumer on this outbox), the group slow: ${signal.reason.message}`,
    });
  });
});

const step = fc.oneof(
  {
    weight: 3,
    arbitrary: fc.record({
      action: fc.constant('commit'),
      failures: fc.array(fc.nat(3), { minLength: 1, maxLength: 3 }),
    }),
  },
  fc.record({ action: fc.constantFrom('roll back', 'roll back a savepoint', 'receive twice') }),
  { weight: 3, arbitrary: fc.record({ action: fc.constantFrom('wait an hour', 'retry', 'discard') }) },
);
const programs = fc.record({
  settings: fc.record({ ordered: fc.boolean(), retries: fc.nat(2) }),
  hasInbox: fc.boolean(),
  steps: fc.array(step, { minLength: 4, maxLength: 10 }),
});

let sources = 0;

/** Returns all that a user can see after each step. */
async function run({ join, commit, transact, outbox, pass }, { settings, hasInbox, steps }) {
  const [failuresOf, deliveries, seen] = [[], [], []];
  const next = (failures = 0) => failuresOf.push(failures) - 1;
  const note = (event) =>
    deliveries.push(`${deliveryOf(event).group} ${event.n} attempt ${deliveryOf(event).attempt}`);
  const handle = (event) => {
    note(event);
    if (hasInbox) publish(new Booked(event.n));
    if (deliveryOf(event).attempt <= failuresOf[event.n]) throw boom;
  };
  // An hour is the longest delay, so it has no jitter.
  const inbox = hasInbox ? { transaction: database.transaction } : undefined;
  await join('first', { ...settings, inbox, retryDelaySeconds: 3600 }, handle);
  const second = new TypeMux();
  second.on(Booked, note);
  await join('second', {}, note, second);
  const failing = () => (publish(new Placed(next())), Promise.reject(boom));
  const resolveAll = async (how) =>
    outbox[how](
      'first',
      (await outbox.deadLetters('first')).map(({ id }) => id),
    );
  const actions = {
    commit: ({ failures }) => commit(...failures.map((count) => new Placed(next(count)))),
    'roll back': () => transact(() => commit(new Placed(next())).then(failing)).catch(() => {}),
    'roll back a savepoint': () =>
      transact(() => unitOfWork(() => commit(new Placed(next())).then(failing)).catch(() => {})),
    'receive twice'() {
      const event = remote(next(), { source: `/${++sources}`, partitionkey: 'key 0' });
      return outbox.receive([event, event]);
    },
    'wait an hour': () => pass(HOUR),
    retry: () => resolveAll('retry'),
    discard: () => resolveAll('discard'),
  };
  for (const each of steps) {
    const result = await actions[each.action](each);
    await outbox.idle();
    const letters = await outbox.deadLetters('first');
    seen.push({
      result,
      deliveries: deliveries.splice(0).sort(),
      stats: await outbox.stats(),
      letters: letters.map(({ event, attempts, cause, key, waitingBehind }) => [
        JSON.parse(event).data,
        attempts,
        cause.message,
        key,
        waitingBehind,
      ]),
    });
  }
  return seen;
}

test('generated programs see the same deliveries, counts and dead letters on both outboxes', async () => {
  const property = fc.asyncProperty(programs, async (program) => {
    const real = await run(await outboxes.real('2001-01-01'), program).finally(cleanUp);
    expect(await run(await outboxes.test(), program)).toEqual(real);
  });
  await fc.assert(property, {
    numRuns: Number(process.env.CLOCK_RUNS ?? 20),
    seed: Number(process.env.MODEL_SEED ?? 1),
    endOnFailure: true,
  });
}, 300_000);
