import { describe, expect, jest, test } from '@jest/globals';
import { TypeMux } from 'typemux';
import { EventRegistry } from 'typemux/cloudevents';
import { deliveryOf } from 'typemux/outbox';
import { until } from '../support/async.js';
import { read } from '../support/manual.js';
import { captureWarningCodes, throwing } from '../support/observe.js';
import { firstRelease } from '../support/release.js';
import { useServices } from './services.js';
import { Booked, newRegistry, Placed } from './setup.js';

const { startService, newDatabase } = useServices();
const boom = new Error('boom');

/** The outbox of version 0.1.0 on a service's database. */
async function oldOutbox({ boss, transaction }) {
  const old = await firstRelease();
  const registry = new old.EventRegistry({ source: '/shop' }).add(Placed, { type: 'placed' });
  const outbox = old.createOutbox({ boss, registry, keyOf: () => 'one' });
  return {
    commit: (...events) => transaction((tx) => outbox.add(events, tx)),
    consume(group, settings, handle = () => {}) {
      const mux = new old.TypeMux();
      mux.notices.on('error', () => {});
      mux.on(Placed, handle);
      return outbox.consume(group, mux, settings);
    },
  };
}

test('a database that version 0.1.0 filled is delivered in order, and its marks stop repeats', async () => {
  const service = await startService({ keyOf: () => 'one' });
  const { inbox, join, outbox, untilDead, commit } = service;
  const [old, done] = [await oldOutbox(service), new Placed(0)];
  const settings = { ordered: true, retries: 0, inbox };
  const consumer = await old.consume('ledger', settings, ({ n }) => n === 1 && Promise.reject(boom));
  await old.commit(done, new Placed(1), new Placed(2, { at: new Date(5) }));
  await untilDead('ledger', 1).then(consumer.stop);
  await old.commit(done);
  await commit(new Placed(3));

  const details = [];
  const { got } = await join('ledger', settings, (event) => details.push(event.details));
  const [letter] = await outbox.deadLetters('ledger');
  expect(letter).toMatchObject({ attempts: 1, cause: { message: 'boom' } });
  await outbox.retry('ledger', [letter.id]);
  await outbox.idle();
  expect({ got, details: details[1] }).toEqual({ got: [1, 2, 3], details: { at: new Date(5) } });
});

test.each([false, true])(
  'a producer stores after a newer pg-boss has migrated the schema (sharing a pool of one: %s)',
  async (shares) => {
    const { url, declare, rows, stats } = await startService();
    await declare('mail');
    await rows('update pgboss.version set version = version + 3');
    const { commit } = await startService({
      url,
      max: 1,
      ...(shares && { bossOptions: { connectionString: undefined } }),
    });
    for (const n of [1, 2, 3]) await commit(new Placed(n));
    expect((await stats('mail')).backlog).toBe(3);
  },
);

test.each([false, true])(
  'a running producer follows a group that is made again (ordered before: %s)',
  async (ordered) => {
    const { url, declare, boss, join, outbox } = await startService();
    await declare('mail', { ordered });
    const producer = await startService({ url, keyOf: () => 'one' });
    await producer.outbox.deadLetters('mail');
    await producer.commit(new Placed(0));
    await boss.deleteQueue('typemux/mail');
    const { got } = await join('mail', { ordered: !ordered });
    for (const n of [1, 2]) await producer.commit(new Placed(n));
    await outbox.idle();
    expect(got.sort()).toEqual([1, 2]);
  },
);

describe('two pg-boss schemas in one database', () => {
  const startBoth = async () => {
    const url = await newDatabase();
    return [
      await startService({ url, bossOptions: { schema: 'a' } }),
      await startService({ url, bossOptions: { schema: '"B-b"' }, schema: '"B-b"' }),
    ];
  };

  test("keep their marks apart, and do not prune each other's", async () => {
    const [a, b] = await startBoth();
    const consumers = [await a.join('mail', { inbox: a.inbox }), await b.join('mail', { inbox: b.inbox })];
    const event = new Placed(1);
    await a.transaction((tx) =>
      a.outbox.add([event, event], tx).then(() => b.outbox.add([event, event], tx)),
    );
    await Promise.all([a.outbox.idle(), b.outbox.idle()]);
    expect(consumers.map(({ got }) => got)).toEqual([[1], [1]]);

    await a.rows(`update typemux.inbox set done_on = now() - interval '1 day'`);
    await b.join('mail', { inbox: { ...b.inbox, keepSeconds: 1 } });
    const queues = async () =>
      (await a.rows("select queue from typemux.inbox where queue like '%/mail'")).map(({ queue }) => queue);
    await until(async () => (await queues()).length < 2);
    expect(await queues()).toEqual(['typemux/mail']);
  });

  test('the marks that version 0.1.0 wrote still count for both', async () => {
    const [a, b] = await startBoth();
    const [old, event] = [await oldOutbox(b), new Placed(1)];
    const consumer = await old.consume('mail', { inbox: b.inbox });
    await old.commit(event);
    await b.settled('mail').then(consumer.stop);
    await a.join('mail', { inbox: a.inbox });
    const { got } = await b.join('mail', { inbox: b.inbox });
    await old.commit(event, new Placed(2));
    await b.outbox.idle();
    expect(got).toEqual([2]);
  });

  test('a schema option that is wrong is refused', async () => {
    const [a] = await startBoth();
    const wrong = await startService({ url: a.url, bossOptions: { schema: 'a' }, schema: '"B-b"' });
    await expect(wrong.join('mail')).rejects.toThrow(/same schema as PgBoss/);
    const { createOutbox } = await import('typemux/outbox');
    expect(() => createOutbox({ boss: a.boss, registry: newRegistry(), schema: 'a; drop table x' })).toThrow(
      /name of pg-boss's schema/,
    );
  });
});

describe('in a rolling deploy', () => {
  const onlyPlaced = () => new EventRegistry({ source: '/shop' }).add(Placed, { type: 'placed' });

  test.each([
    ['has not registered a type', { registry: onlyPlaced() }, {}],
    ['has only an onAny logger for a type outside its types', {}, { types: [Placed] }],
  ])('an old process that %s uses none of its attempts, and warns once', async (_, options, settings) => {
    const [warnings, fresh, newMux, oldMux, attempts] = [
      captureWarningCodes(),
      await startService(),
      new TypeMux(),
      new TypeMux(),
      [],
    ];
    newMux.on(Booked, (event) => attempts.push(deliveryOf(event).attempt));
    oldMux.onAny(() => {});
    await (await fresh.join('mail', { retries: 0 }, undefined, newMux)).stop();
    const old = await (
      await startService({ url: fresh.url, ...options })
    ).join('mail', { retries: 0, ...settings }, undefined, oldMux);
    await fresh.commit(new Booked(1), new Booked(2));
    await until(
      async () =>
        (await fresh.rows("select from pgboss.job where retry_count >= 1 and state = 'retry'")).length === 2,
    );
    await old.stop();
    await fresh.join('mail', { retries: 0 }, undefined, newMux);
    await fresh.settled('mail');
    expect({ attempts, oldErrors: old.errors, warnings }).toEqual({
      attempts: [1, 1],
      oldErrors: [],
      warnings: ['TYPEMUX_UNHANDLED_TYPE'],
    });
  });

  test('retry() grants a full set of attempts, with the first delay again', async () => {
    const { join, commit, outbox, rows, untilDead } = await startService();
    const { errors } = await join('mail', { retries: 2, retryDelaySeconds: 100 }, throwing(boom));
    const delays = [];
    const failAll = async () => {
      for (await outbox.idle(); (await outbox.deadLetters('mail')).length === 0; await outbox.idle()) {
        delays.push(
          (await rows('select extract(epoch from start_after - now())::int as s from pgboss.job'))[0].s,
        );
        await rows('update pgboss.job set start_after = now()');
      }
    };
    await commit(new Placed(1));
    await failAll();
    await outbox.retry(
      'mail',
      (await outbox.deadLetters('mail')).map(({ id }) => id),
    );
    await failAll().then(() => untilDead('mail', 1));
    expect({ errors: errors.length, delays: delays.length, isFirstDelayAgain: delays[2] <= 200 }).toEqual({
      errors: 6,
      delays: 4,
      isFirstDelayAgain: true,
    });
  });
});

test('a role that owns the schema typemux starts an inbox, and one that does not is told how', async () => {
  const owner = await startService();
  await owner.rows(`create role service login password 'secret'; grant usage on schema pgboss to service;
    grant select, insert, update, delete on all tables in schema pgboss to service`);
  const { join, inbox, commit, outbox } = await startService({
    url: owner.url.replace('postgres:password', 'service:secret'),
    bossOptions: { migrate: false },
  });
  await expect(join('mail', { inbox })).rejects.toThrow(/create schema typemux authorization/);
  await owner.rows('create schema typemux authorization service');
  const { got } = await join('mail', { inbox });
  await commit(new Placed(1));
  await outbox.idle();
  expect(got).toEqual([1]);
});

test.each([true, false])(
  'with notify: %s, a producer sends NOTIFY or not, and the event arrives',
  async (notify) => {
    const { join, transact, outbox, settled } = await startService();
    const { got } = await join('mail', { notify });
    const statements = await transact(async (tx) => {
      const query = jest.spyOn(tx, 'query');
      await outbox.add([new Placed(1)], tx);
      return query.mock.calls.join();
    });
    await settled('mail');
    expect({ notifies: statements.includes('pg_notify'), got }).toEqual({ notifies: notify, got: [1] });
  },
);

describe('a job that holds values', () => {
  test('is written and read as in the golden file', async () => {
    const stored = JSON.parse(read('__tests__/outbox/golden/v2-job.json'));
    const registry = newRegistry({ type: 'shop.order.placed' });
    const { declare, commit, boss, join, outbox } = await startService({ registry });
    await declare('mail');
    await commit(await registry.decode(stored.data.event));
    expect(await boss.findJobs(stored.name)).toMatchObject([stored]);
    const { got } = await join('mail');
    await outbox.idle();
    expect(got.map((n) => `${typeof n} ${n}`)).toEqual(['bigint 7']);
  });

  test('is retried by a consumer of version 0.1.0, and by one that lacks the value', async () => {
    class Money {}
    const service = await startService({ registry: newRegistry().addValue(Money, { name: 'money' }) });
    const handler = jest.fn();
    const old = await (await oldOutbox(service)).consume('old', {}, handler);
    await (await startService({ url: service.url })).join('lacking', {}, handler);
    await service.commit(new Placed(1, new Money()));
    await until(
      async () => (await service.rows("select from pgboss.job where state = 'retry'")).length === 2,
    ).then(old.stop);
    expect(handler).not.toHaveBeenCalled();
  });
});

test('two events with the same own id run an inbox once', async () => {
  const { join, commit, inbox, outbox } = await startService({
    registry: newRegistry({ envelope: ({ n }) => ({ id: `order-${n}` }) }),
  });
  const { got } = await join('mail', { inbox });
  for (const n of [1, 1, 2]) await commit(new Placed(n));
  await outbox.idle();
  expect(got.sort()).toEqual([1, 2]);
});
