import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from '@jest/globals';
import { publish, publishAsync, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { envelopeOf } from 'typemux/cloudevents';
import { deliveryOf } from 'typemux/outbox';
import { newRegistry, remote } from '../outbox/setup.js';
import { gate, turn, until } from '../support/async.js';
import { read } from '../support/manual.js';
import { captureWarningCodes } from '../support/observe.js';
import { describeWithFirstRelease, release, RELEASES } from '../support/release.js';
import { Booked, boom, ignore, keepDeliveredJobs, Noted, Placed, useBuses } from './setup.js';

const { newBus, openDatabase, startService } = useBuses();
const [tenant, user] = [new AsyncLocalStorage(), new AsyncLocalStorage()];
const context = { tenantid: tenant, userid: user };

test('many tenants share a pool, and every kind of handler, retry, follow-up and report sees only its own', async () => {
  const { url, transaction: inner } = await openDatabase({ max: 4 });
  const other = await openDatabase({ max: 2 });
  const seen = [];
  const note = (where) => (event) => void seen.push({ where, expected: event.n, tenant: tenant.getStore() });
  // As a transaction that sets the tenant for row-level security would. It leaves the value in the database.
  const transaction = (body) =>
    inner(async (tx) => {
      await tx.query(`select set_config('app.tenant', $1, true)`, [tenant.getStore() ?? '']);
      return body(tx);
    });
  const registry = newRegistry({ key: ({ n }) => String(n) });
  const { bus } = await newBus({
    url,
    registry,
    transaction,
    context,
    onError: (_, { event }) => note('report')(event),
  });
  const inDatabase =
    (where) =>
    async ({ n }) => {
      const { rows } = await bus.currentTransaction().query(`select current_setting('app.tenant') as name`);
      seen.push({ where, expected: n, tenant: rows[0].name || undefined });
    };
  const failOnce = (event) => deliveryOf(event).attempt === 1 && Promise.reject(boom);
  bus.beforeCommit.on(Placed, note('beforeCommit'));
  bus.afterCommit.on(Placed, (event) => turn().then(() => note('afterCommit')(event)));
  bus.afterCommit.on(Placed, ({ n }) => publish(new Noted(n)));
  bus.afterCommit.on(Noted, note('follow-up in memory'));
  bus
    .group('plain')
    .on(Placed, (event) => (note('group')(event), failOnce(event) || publish(new Booked(event.n))));
  const inbox = bus.group('inbox', { inbox: true, ordered: true, concurrency: 2 });
  inbox.on(Placed, inDatabase('inbox'));
  inbox.on(Placed, (event) => failOnce(event) || publish(new Booked(event.n)));
  bus.group('next').on(Booked, note('follow-up in a group'));
  bus.beforeCommit.on(Booked, inDatabase('beforeCommit of a follow-up'));
  await tenant.run('importer', () => bus.start());

  const names = Array.from({ length: 40 }, (_, i) => (i === 7 ? undefined : `tenant ${i}`));
  const ways = [
    (work) => bus.unitOfWork(work),
    (work) => withPublisher(bus, work),
    (work) => withPublisher(bus, () => unitOfWork(work)),
    (work) => withPublisher(bus, () => unitOfWork(work, { transaction: other.transaction })),
  ];
  // Each unit is opened as the administrator, and publishes for two tenants.
  const pairs = Array.from({ length: names.length / 2 }, (_, i) => names.slice(2 * i, 2 * i + 2));
  await Promise.all(
    pairs.map((pair, i) =>
      tenant.run('admin', ways[i % ways.length], () =>
        pair.forEach((name) => tenant.run(name, () => publish(new Placed(name)))),
      ),
    ),
  );
  const count = (where) => seen.filter((each) => each.where === where).length;
  await until(() => count('follow-up in a group') === 2 * names.length);
  const places = [...new Set(seen.map(({ where }) => where))];
  expect({
    wrong: seen.filter((each) => each.tenant !== each.expected),
    callsForEach: Object.fromEntries(places.map((where) => [where, count(where) / names.length])),
  }).toEqual({
    wrong: [],
    callsForEach: {
      beforeCommit: 1,
      afterCommit: 1,
      'follow-up in memory': 1,
      group: 2,
      inbox: 2,
      report: 2,
      'beforeCommit of a follow-up': 2,
      'follow-up in a group': 2,
    },
  });
});

test('values are stored as in the golden file, leave with the event, and come back', async () => {
  keepDeliveredJobs();
  const stored = JSON.parse(read('__tests__/outbox/golden/v1-job-context.json'));
  const registry = newRegistry({ envelope: () => ({ id: 'order-7', time: '2030-01-31T09:30:00Z' }) });
  const { bus, column } = await newBus({ registry, context });
  const [got, encoded] = [gate(), gate()];
  bus
    .group('mail')
    .on(Placed, (event) => got.open([tenant.getStore(), user.getStore(), envelopeOf(event).extensions]));
  bus.afterCommit.on(Placed, (event) => encoded.open(registry.encode(event).tenantid));
  await bus.start();
  const event = new Placed(7);
  delete event.details;
  await tenant.run('acme', () => bus.publishAsync(event));
  expect({
    job: await column('select data from pgboss.job'),
    got: await got.opened,
    encoded: await encoded.opened,
  }).toEqual({
    job: [stored.data],
    got: ['acme', undefined, { tenantid: 'acme' }],
    encoded: 'acme',
  });
});

test('a value that a CloudEvent cannot carry rolls back, and the error does not show it', async () => {
  const { bus } = await newBus({ context });
  bus.group('mail').on(Placed, ignore);
  await bus.start();
  const error = await tenant
    .run('secret\n', () => bus.unitOfWork(() => publish(new Placed(1))))
    .catch((e) => e);
  expect({ ...error, message: error.message }).toMatchObject({
    code: 'TYPEMUX_UNENCODABLE',
    attribute: 'tenantid',
    message: expect.not.stringContaining('secret'),
  });
});

test('one instance of a registered class warns if it is published with other values', async () => {
  const warnings = captureWarningCodes();
  const { bus } = await newBus({ context });
  bus.group('mail').on(Placed, ignore);
  await bus.start();
  const warningsFor = async (event, ...names) => {
    await bus.unitOfWork(() => {
      for (const name of names) {
        tenant.run(name, () => publish(event));
        publish(new Noted(0));
      }
    });
    return warnings.splice(0);
  };
  expect(await warningsFor(new Placed(1), 'a', 'a')).toEqual([]);
  expect(await warningsFor(new Noted(1), 'a', 'b')).toEqual([]);
  expect(await warningsFor(new Placed(1), 'a', 'b')).toEqual(['TYPEMUX_EVENT_REUSED']);
});

test('a failure that concerns no event has no values, also if a request has started the bus', async () => {
  const seen = [];
  const { bus, pool } = await newBus({ context, onError: () => seen.push(tenant.getStore()) });
  bus.group('mail').on(Placed, ignore);
  await tenant.run('first request', () => bus.start());
  await pool.query('alter table pgboss.job rename to moved');
  await until(() => seen.length > 0);
  await pool.query('alter table pgboss.moved rename to job');
  expect(new Set(seen)).toEqual(new Set([undefined]));
});

describe('an event from outside restores', () => {
  async function contextOf(changes, options?) {
    const { bus } = await newBus({ context });
    const seen = [];
    const note = () => void seen.push({ tenant: tenant.getStore(), user: user.getStore() });
    bus.group('first').on(Placed, () => (note(), publishAsync(new Booked(1))));
    bus.group('second').on(Booked, note);
    await bus.start();
    const event = remote(1, { tenantid: 'acme', userid: 7, context: { tenantid: 'acme' }, ...changes });
    await tenant.run('of the request', () => bus.outbox.receive(event, options));
    await bus.outbox.idle();
    expect(seen).toEqual([seen[0], seen[0]]);
    return seen[0];
  }

  test('nothing by default, also if it forges our source', async () => {
    const nothing = { tenant: undefined, user: undefined };
    expect([await contextOf({}), await contextOf({ source: '/shop' })]).toEqual([nothing, nothing]);
  });

  test('only the names that acceptContext lists, as strings', async () => {
    expect(await contextOf({ source: '/shop' }, { acceptContext: ['userid', 'other'] })).toEqual({
      tenant: undefined,
      user: '7',
    });
  });

  test('nothing through a handler that passes it on', async () => {
    const { bus } = await newBus({ context });
    const seen = [];
    bus.group('mail').on(Placed, () => void seen.push(tenant.getStore()));
    await bus.start();
    await bus.publishAsync(await newRegistry().decode(remote(1, { tenantid: 'acme' })));
    await bus.outbox.idle();
    expect(seen).toEqual([undefined]);
  });

  test('a wrong acceptContext is refused, and other arguments are ignored', async () => {
    const { outbox, declare } = await startService();
    await declare('mail');
    await expect(outbox.receive(remote(1), { acceptContext: 'tenantid' })).rejects.toThrow('a list of names');
    await expect(outbox.receive(remote(1), { acceptContext: ['tenantId'] })).rejects.toThrow('lower-case');
    await expect(outbox.receive(remote(1), { context: [] })).rejects.toThrow('no option "context"');
    expect(await Promise.all([remote(1)].map(outbox.receive))).toMatchObject([{ stored: 1 }]);
  });
});

describe('createOutbox', () => {
  test('reads the values at publish, also past a beforeCommit mux, and restores them in a group and its inbox', async () => {
    const { outbox, transaction, join } = await startService({ context });
    const seen = [];
    const inbox = { transaction: (body) => (seen.push(`inbox ${tenant.getStore()}`), transaction(body)) };
    await join('mail', { inbox, concurrency: 1 }, ({ n }) => seen.push(`${n} ${tenant.getStore()}`));
    const inTransaction = new TypeMux();
    inTransaction.use((_, next) => next());
    const work = () => ['a', undefined].forEach((name, n) => tenant.run(name, () => publish(new Placed(n))));
    const beforeCommit = [inTransaction, (events, tx) => outbox.add(events, tx)];
    await tenant.run('admin', () => unitOfWork(work, { transaction, beforeCommit }));
    await tenant.run('direct', () => transaction((tx) => outbox.add([new Placed(2)], tx)));
    await outbox.idle();
    expect(seen).toEqual(['inbox a', '0 a', 'inbox undefined', '1 undefined', 'inbox direct', '2 direct']);
  });

  test("a value that is no string fails only that outbox's units", async () => {
    const [typed, plain] = [await startService({ context }), await startService()];
    for (const service of [typed, plain]) await service.declare('mail');
    await expect(tenant.run(7, () => typed.commit(new Placed(1)))).rejects.toThrow(
      'tenantid holds the number 7',
    );
    await tenant.run(7, () => plain.commit(new Placed(1)));
    expect(await plain.rows(`select data ? 'context' as has from pgboss.job`)).toEqual([{ has: false }]);
  });

  test("a bus on it follows the outbox's names and its own", async () => {
    const { outbox, url } = await startService({ context: { tenantid: tenant } });
    const { bus } = await newBus({ url, outbox, context: { userid: user } });
    const seen = [];
    for (const mux of [bus.afterCommit, bus.group('mail')])
      mux.on(Placed, () => void seen.push([tenant.getStore(), user.getStore()]));
    await bus.start();
    await bus.unitOfWork(() => tenant.run('acme', () => user.run('ada', () => publish(new Placed(1)))));
    await outbox.idle();
    expect(seen).toEqual([
      ['acme', 'ada'],
      ['acme', 'ada'],
    ]);
  });
});

describeWithFirstRelease('beside each earlier release', () => {
  test.each(RELEASES)(
    '%s delivers a job that has context, and its own jobs restore none',
    async (version) => {
      const [{ boss, transaction, commit, declare, join, outbox }, old] = [
        await startService({ context }),
        await release(version),
      ];
      const registry = new old.EventRegistry({ source: '/shop' }).add(Placed, { type: 'placed' });
      const [oldOutbox, mux, got] = [old.createOutbox({ boss, registry }), new old.TypeMux(), gate()];
      await declare('mail');
      await tenant.run('acme', () => commit(new Placed(1)));
      mux.on(Placed, got.open);
      const consumer = await oldOutbox.consume('mail', mux);
      const event = await got.opened.finally(() => consumer.stop());

      const forged = await registry.decode(remote(2, { source: '/shop', tenantid: 'acme' }));
      await transaction((tx) => oldOutbox.add([forged], tx));
      const tenants = [];
      await join('mail', {}, () => tenants.push(tenant.getStore()));
      await outbox.idle();
      expect({ event, tenants }).toEqual({ event: new Placed(1), tenants: [undefined] });
    },
  );
});
