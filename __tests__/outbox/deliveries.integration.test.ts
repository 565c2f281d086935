import { describe, expect, test } from '@jest/globals';
import { publish, TypeMux } from 'typemux';
import { deliveryOf } from 'typemux/outbox';
import { gate, isPending, turn, until } from '../support/async.js';
import { throwing } from '../support/observe.js';
import { root, runScript } from '../support/process.js';
import { useServices } from './services.js';
import { Booked, Placed } from './setup.js';

const { startService } = useServices();
const boom = new Error('boom');
const range = (length) => [...Array(length).keys()];
const placed = (count) => range(count).map((n) => new Placed(n));

describe('each delivery has its own fate', () => {
  test.each([false, true])(
    'a slow handler holds one slot only, and concurrency is never passed (ordered: %s)',
    async (ordered) => {
      const { join, commit, stats, declare } = await startService({ keyOf: ({ n }) => String(n) });
      const slow = gate();
      let [running, most] = [0, 0];
      await declare('mail', { ordered });
      await commit(...placed(200));
      const { got } = await join('mail', { concurrency: 4, ordered }, async () => {
        most = Math.max(most, ++running);
        await (most === 1 ? slow.opened : turn());
        running--;
      });
      await until(async () => (await stats('mail')).backlog === 1);
      expect({ delivered: got.length, mostAtOnce: most }).toEqual({ delivered: 199, mostAtOnce: 4 });
      slow.open();
    },
  );

  test.each([
    ['have finished', 'if (n === 5) await setTimeout(300).then(die);'],
    ['are still running', 'await setTimeout(n === 5 ? 20 : 100); if (n === 5) die();'],
  ])('an event that kills its process dies alone, when its batch-mates %s', async (_, handler) => {
    const { url, boss, commit, declare, stats, outbox, rows } = await startService();
    await declare('mail', { retries: 1 });
    await commit(...placed(10));
    const consumer = `
      import { setTimeout } from 'node:timers/promises';
      import { PgBoss } from 'pg-boss';
      import { TypeMux } from 'typemux';
      import { EventRegistry } from 'typemux/cloudevents';
      import { createOutbox } from 'typemux/outbox';
      class Placed {}
      const die = () => process.kill(process.pid, 'SIGKILL');
      const boss = await new PgBoss({ connectionString: '${url}', supervise: false, schedule: false }).start();
      const outbox = createOutbox({ boss, registry: new EventRegistry({ source: '/t' }).add(Placed, { type: 'placed' }) });
      const mux = new TypeMux();
      mux.on(Placed, async ({ n }) => { ${handler} });
      await outbox.consume('mail', mux, { retries: 1 });
      await outbox.idle();
      await boss.stop();`;
    while ((await stats('mail')).backlog > 0) {
      expect((await runScript(consumer)).stderr).toBe('');
      // Stands for the time until pg-boss misses the heartbeats, and the retries are due.
      await rows(
        `update pgboss.job set heartbeat_on = now() - interval '1 hour'; update pgboss.queue set monitor_on = null, monitor_claim_on = null`,
      );
      await boss.supervise();
      await rows('update pgboss.job set start_after = now()');
    }
    expect((await outbox.deadLetters('mail')).map(({ event }) => JSON.parse(event).data.n)).toEqual([5]);
  });

  test('retryIf makes a dead letter at once, while another delivery of its batch still runs', async () => {
    const { join, commit, outbox, untilDead, declare } = await startService();
    const slow = gate();
    await declare('mail');
    await commit(...placed(2));
    await join('mail', { retryIf: (error) => error !== boom }, ({ n }) =>
      n === 0 ? slow.opened : Promise.reject(boom),
    );
    await untilDead('mail', 1);
    expect(await outbox.deadLetters('mail')).toMatchObject([{ attempts: 1, cause: { message: 'boom' } }]);
    slow.open();
  });

  test('deliveryOf counts the attempts, and a retryIf that throws means retry', async () => {
    const { join, commit, settled } = await startService();
    const seen = [];
    const { errors } = await join('mail', { retryIf: throwing(new Error('broken')) }, (event) => {
      const { group, attempt, signal } = deliveryOf(event);
      if (seen.push([group, attempt, signal.aborted]) === 1) throw boom;
    });
    await commit(new Placed(1));
    await settled('mail');
    expect({ seen, errors: errors.map(({ error }) => error.message) }).toEqual({
      seen: [
        ['mail', 1, false],
        ['mail', 2, false],
      ],
      errors: ['boom', 'broken'],
    });
    expect(() => deliveryOf(new Placed(1))).toThrow(/did not come from the outbox/);
  });
});

test("no request's context reaches a delivery, even that of the request which first imported typemux", async () => {
  const { url } = await startService();
  const { stdout, stderr } = await runScript(`
    import { AsyncLocalStorage } from 'node:async_hooks';
    import pg from '${root}/__tests__/node_modules/pg/esm/index.mjs';
    import { PgBoss } from 'pg-boss';
    class Placed {}
    const tenant = new AsyncLocalStorage();
    await tenant.run('a request', async () => {
      const load = (part) => import('typemux' + part);
      const [{ TypeMux }, { EventRegistry }, { createOutbox }, { pgTransaction }] =
        await Promise.all(['', '/cloudevents', '/outbox', '/transactions'].map(load));
      const pool = new pg.Pool({ connectionString: '${url}' });
      const transaction = pgTransaction(pool);
      const boss = await new PgBoss({ connectionString: '${url}', useListenNotify: true }).start();
      const outbox = createOutbox({ boss, registry: new EventRegistry({ source: '/t' }).add(Placed, { type: 'placed' }) });
      const mux = new TypeMux();
      mux.on(Placed, () => (console.log(tenant.getStore() ?? 'none'), tenant.enterWith('a delivery')));
      await outbox.consume('plain', mux, { concurrency: 1 });
      await outbox.consume('inbox', mux, { concurrency: 1, inbox: { transaction } });
      await transaction((tx) => outbox.add([new Placed(), new Placed()], tx));
      await outbox.idle();
      await boss.stop().then(() => pool.end());
    });`);
  expect({ stdout, stderr }).toEqual({ stdout: 'none\n'.repeat(4), stderr: '' });
});

describe('a long ordered backlog', () => {
  test('keeps its order while jobs are fetched ahead, and a stop returns those with their attempts', async () => {
    const { join, commit, declare, rows, outbox } = await startService({
      keyOf: ({ n }) => String(n % 4000),
    });
    const settings = { ordered: true, retries: 0 };
    await declare('ledger', settings);
    await commit(...placed(8000));
    await rows('analyze');
    const [log, paused, resume] = [[], gate(), gate()];
    const first = await join(
      'ledger',
      settings,
      ({ n }) => log.push(n) >= 2000 && (paused.open(), resume.opened),
    );
    await paused.opened;
    const stopping = first.stop();
    resume.open();
    await stopping;
    expect(log.length).toBeLessThanOrEqual(2010);
    await Promise.all(
      [1, 2].map(() =>
        join('ledger', settings, (event) => (expect(deliveryOf(event).attempt).toBe(1), log.push(event.n))),
      ),
    );
    await outbox.idle();
    const position = new Map(log.map((n, i) => [n, i]));
    expect({
      delivered: log.length,
      distinct: position.size,
      outOfOrder: range(4000).filter((n) => position.get(n) > position.get(n + 4000)),
    }).toEqual({ delivered: 8000, distinct: 8000, outOfOrder: [] });
  });
});

describe('shutdown', () => {
  test('a graceful boss.stop() waits for the running deliveries', async () => {
    const { join, commit, boss, url } = await startService();
    const [started, slow] = [gate(), gate()];
    await join('mail', {}, () => (started.open(), slow.opened));
    await commit(new Placed(1));
    await started.opened;
    const stopping = boss.stop();
    expect(await isPending(stopping)).toBe(true);
    slow.open();
    await stopping;
    expect(await (await startService({ url })).stats('mail')).toMatchObject({ backlog: 0, deadLetters: 0 });
  });

  test('when pg-boss stops without waiting, the signal aborts, later handlers do not run, and finished jobs stay done', async () => {
    const { join, commit, boss, url, stats } = await startService();
    const [hung, slow, mux, later] = [gate(), gate(), new TypeMux(), []];
    mux.on(Placed, ({ n }) => later.push(n), { priority: -1 });
    const { errors } = await join(
      'mail',
      {},
      (event) => event.n === 0 && (hung.open(deliveryOf(event).signal), slow.opened),
      mux,
    );
    await commit(...placed(3));
    const signal = await hung.opened;
    await until(async () => (await stats('mail')).backlog === 1);
    await boss.stop({ graceful: false });
    slow.open();
    await turn();
    expect({ reason: signal.reason.code, later: later.sort(), errors: errors.length }).toEqual({
      reason: 'TYPEMUX_DELIVERY_ABORTED',
      later: [1, 2],
      errors: 1,
    });
    expect((await (await startService({ url })).stats('mail')).backlog).toBe(1);
  });

  test('closing the mux finishes the deliveries that still wait for a connection', async () => {
    const { join, commit, inbox, declare, stats } = await startService({ max: 1 });
    const [started, slow] = [gate(), gate()];
    await declare('mail', { retries: 0 });
    await commit(...placed(5));
    const { mux, got, errors, stop } = await join(
      'mail',
      { retries: 0, inbox },
      () => (started.open(), slow.opened),
    );
    await started.opened;
    const closing = mux.close();
    slow.open();
    await closing;
    expect({ delivered: got.length, errors }).toEqual({ delivered: 5, errors: [] });
    await stop();
    expect(await stats('mail')).toMatchObject({ backlog: 0, deadLetters: 0 });
  });
});

describe('idle', () => {
  test('waits for follow-up events, in other groups and through in-memory handlers too', async () => {
    const { join, commit, outbox, inbox } = await startService();
    class Local {}
    const [first, second, booked] = [new TypeMux(), new TypeMux(), []];
    first.on(Local, () => turn().then(() => commit(new Booked('from memory'))));
    second.on(Booked, ({ n }) => turn().then(() => booked.push(n)));
    await join('first', { types: [Placed] }, () => publish(new Local()), first);
    await join('second', { inbox }, () => publish(new Booked('from the inbox')), second);
    await commit(new Placed(1));
    await outbox.idle();
    expect(booked.sort()).toEqual(['from memory', 'from the inbox']);
  });

  test('does not wait for a later retry or a blocked key, and rejects on abort', async () => {
    const { join, commit, outbox, stats, declare } = await startService({ keyOf: () => 'one' });
    await join('ledger', { ordered: true, retryDelaySeconds: 600 }, throwing(boom));
    await commit(...placed(2));
    await outbox.idle();
    expect((await stats('ledger')).backlog).toBe(2);
    await declare('offline');
    await commit(new Placed(3));
    await expect(outbox.idle({ signal: AbortSignal.timeout(100) })).rejects.toMatchObject({
      name: 'TimeoutError',
    });
  });
});
