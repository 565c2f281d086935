import { describe, expect, jest, test } from '@jest/globals';
import { TypeMux } from 'typemux';
import { deliveryOf, transactionOf } from 'typemux/outbox';
import { Prefetch } from '../../src/outbox/consume/prefetch.js';
import { outboxInternalsOf } from '../../src/outbox/internals.js';
import { gate, isPending, until } from '../support/async.js';
import { captureStderr, captureWarningCodes } from '../support/observe.js';
import { useServices } from './services.js';
import { Booked, Placed } from './setup.js';

const { startService, onCleanup } = useServices();
const many = (type, length) => Array.from({ length }, (_, n) => new type(n));
const never = () => gate().opened;
const isPutBack = (text) => text.includes('jsonb_to_recordset');

test('a group goes on after a pause beyond the expiry, also when a crashed job comes back', async () => {
  const { join, commit, boss, rows, settled, transaction, outbox } = await startService();
  const [resume, takenBack, running, db] = [gate(), gate(), [], boss.getDb()];
  const settings = { timeoutSeconds: 1, retries: 1 };
  const { got } = await join('mail', settings, ({ n }) => n < 5 && running.push(n) <= 5 && resume.opened);
  await commit(...many(Placed, 5));
  await until(() => running.length === 5);
  // pg-boss takes the batch back before the consumer's own writes arrive.
  for (const method of ['executeSql', 'beginTransaction']) {
    const original = db[method].bind(db);
    const isOwnWrite = (text) => text === undefined || isPutBack(text);
    jest
      .spyOn(db, method)
      .mockImplementation(
        async (...args) => (isOwnWrite(args[0]) && (await takenBack.opened), original(...args)),
      );
  }
  // As SIGSTOP or a long synchronous task would. The timeouts and the expiry then fire together.
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 4500);
  await until(async () => (await rows('select from pgboss.job where output is not null')).length === 5);
  takenBack.open();
  resume.open();
  await settled('mail');

  // Another process takes an event and dies.
  await transaction(async (tx) => {
    await outbox.add([new Placed(99)], tx);
    await boss.fetch('typemux/mail', { db: { executeSql: (text, values) => tx.query(text, values) } });
  });
  await rows("update pgboss.job set heartbeat_on = now() - interval '1 hour'");
  await boss.supervise();
  await until(() => got.includes(99));
  await commit(new Placed(100));
  await until(() => got.includes(100));
});

describe('events that are put back starve no others', () => {
  /** Keeps the put-back events due, as a long list of them is: the first are due again before the last were fetched. */
  const keepDue = (rows) =>
    rows(`create function keep_due() returns trigger language plpgsql as 'begin new.start_after = now(); return new; end';
      create trigger keep_due before insert or update on pgboss.job for each row execute function keep_due()`);

  test.each([false, true])('in a group (ordered: %s)', async (ordered) => {
    const warnings = captureWarningCodes();
    const { join, commit, rows, declare, settled } = await startService({ keyOf: ({ n }) => String(n) });
    const [settings, attempts, mux] = [{ ordered, retries: 0 }, [], new TypeMux()];
    await declare('mail', { ...settings, types: [Placed, Booked] });
    await keepDue(rows);
    await commit(...many(Booked, 300));
    await commit(new Placed(1000));
    const old = await join('mail', settings);
    await until(() => old.got.length > 0).then(old.stop);

    mux.on(Booked, (event) => attempts.push(deliveryOf(event).attempt));
    await join('mail', settings, undefined, mux);
    await settled('mail');
    expect({ attempts, warnings }).toEqual({
      attempts: Array(300).fill(1),
      warnings: ['TYPEMUX_UNHANDLED_TYPE'],
    });
  });

  test('in a sender', async () => {
    const { outbox, commit, rows, stats } = await startService({ keyOf: ({ n }) => String(n) });
    const sent = [];
    const sender = await outboxInternalsOf(outbox, 'test').startSender({
      caller: 'test',
      kind: 'to-test',
      name: 'broker',
      types: [Placed, Booked],
      onError() {},
      send: async ({ type }) =>
        type === 'booked' ? Promise.reject(new Error('refused')) : void sent.push(type),
    });
    onCleanup(sender.stop);
    await keepDue(rows);
    // With a pause after each, these would take over a minute.
    await commit(...many(Booked, 2000));
    await commit(new Placed(5000));
    await until(() => sent.length > 0).then(sender.stop);
    expect(await stats('to-test/broker')).toMatchObject({ backlog: 2000, deadLetters: 0 });
  });
});

describe('stop() with events fetched ahead', () => {
  /** An ordered group on a database whose fetches are slow, paused while it holds many more events than it runs. */
  async function withPrefetch() {
    const service = await startService({ keyOf: ({ n }) => String(n) });
    const { declare, commit, join, boss, rows } = service;
    const settings = { ordered: true, retries: 0 };
    await declare('ledger', settings);
    await commit(...many(Placed, 3000));
    const [db, paused, resume] = [boss.getDb(), gate(), gate()];
    onCleanup(resume.open);
    // Slow handlers get few events ahead, and on a busy machine every handler is slow. So each counts as 1 ms.
    const { noteHandled } = Prefetch.prototype;
    jest.spyOn(Prefetch.prototype, 'noteHandled').mockImplementation(function () {
      noteHandled.call(this, 1);
    });
    const executeSql = db.executeSql.bind(db);
    const putBacks = { count: 0, failures: 0 };
    jest.spyOn(db, 'executeSql').mockImplementation(async (text, values) => {
      if (text.includes('strict_fifo_heads')) await executeSql('select pg_sleep(0.1)');
      if (isPutBack(text) && ++putBacks.count <= putBacks.failures)
        throw new Error('timeout exceeded when trying to connect');
      return executeSql(text, values);
    });
    let handled = 0;
    const consumer = await join('ledger', settings, () => ++handled > 100 && (paused.open(), resume.opened));
    await paused.opened;
    await until(async () => (await rows("select from pgboss.job where state = 'active'")).length > 200);
    const attemptsOfRest = async () => {
      const attempts = new Set();
      const { got } = await join('ledger', settings, (event) => attempts.add(deliveryOf(event).attempt));
      await service.settled('ledger');
      const { deadLetters } = await service.stats('ledger');
      return { attempts: [...attempts], delivered: got.length + consumer.got.length, deadLetters };
    };
    const stop = () => Promise.all([consumer.stop(), resume.open()]);
    return { stop, putBacks, attemptsOfRest };
  }

  test('puts them back with one statement for each fetch', async () => {
    const { stop, putBacks, attemptsOfRest } = await withPrefetch();
    await stop();
    expect([1, 2, 3]).toContain(putBacks.count);
    expect(await attemptsOfRest()).toEqual({ attempts: [1], delivered: 3000, deadLetters: 0 });
  });

  test('uses no attempt when putting back fails at first', async () => {
    const printed = captureStderr();
    const { stop, putBacks, attemptsOfRest } = await withPrefetch();
    putBacks.failures = 3;
    await stop();
    expect(await attemptsOfRest()).toEqual({ attempts: [1], delivered: 3000, deadLetters: 0 });
    expect(printed[0]).toMatch(/will be tried again.*timeout exceeded/s);
  });
});

describe('stop({ signal })', () => {
  test.each([false, true])(
    'aborts a hung delivery, whose event comes again with its attempt (inbox: %s)',
    async (hasInbox) => {
      const { join, commit, inbox, rows, settled } = await startService({ max: 1 });
      const [hung, shutdown, attempts] = [gate(), new AbortController(), []];
      const settings = { retries: 0, ...(hasInbox && { inbox }) };
      await rows('create table effects (n int)');
      const first = await join('mail', settings, async (event) => {
        if (hasInbox) await transactionOf(event).query('insert into effects values (1)');
        hung.open(deliveryOf(event).signal);
        await never();
      });
      await commit(new Placed(1));
      const signal = await hung.opened;
      // A stop that is already waiting, as that of a closing mux, ends too.
      const stops = Promise.all([first.mux.close(), first.stop({ signal: shutdown.signal })]);
      expect({ isWaiting: await isPending(stops), aborted: signal.aborted }).toEqual({
        isWaiting: true,
        aborted: false,
      });
      shutdown.abort();
      await stops;
      expect({
        reason: signal.reason.code,
        errors: first.errors.map(({ error }) => error),
        jobs: await rows('select state from pgboss.job'),
        effects: await rows('select n from effects'),
      }).toEqual({
        reason: 'TYPEMUX_DELIVERY_ABORTED',
        errors: [signal.reason],
        jobs: [{ state: 'retry' }],
        effects: [],
      });
      await join('mail', settings, (event) => attempts.push(deliveryOf(event).attempt));
      await settled('mail');
      expect(attempts).toEqual([1]);
    },
  );

  test('lets a delivery finish before the signal aborts', async () => {
    const { join, commit, stats } = await startService();
    const [started, slow] = [gate(), gate()];
    const { stop, errors } = await join('mail', {}, () => (started.open(), slow.opened));
    await commit(new Placed(1));
    await started.opened;
    await Promise.all([stop({ signal: new AbortController().signal }), slow.open()]);
    expect({ errors, backlog: (await stats('mail')).backlog }).toEqual({ errors: [], backlog: 0 });
  });

  test('does not wait for a database that gives no answer', async () => {
    const { join, commit, boss, settled } = await startService();
    const [started, answers, db] = [gate(), gate(), boss.getDb()];
    const executeSql = db.executeSql.bind(db);
    const { stop } = await join('mail', { retries: 0 }, () => (started.open(), never()));
    await commit(new Placed(1));
    await started.opened;
    jest
      .spyOn(db, 'executeSql')
      .mockImplementation((...args) => answers.opened.then(() => executeSql(...args)));
    await stop({ signal: AbortSignal.abort() });
    answers.open();
    const { got } = await join('mail', { retries: 0 });
    await settled('mail');
    expect(got).toEqual([1]);
  });

  test('refuses a wrong signal, and still works as the callback of anything', async () => {
    const { stop } = await (await startService()).join('mail');
    await expect(stop(AbortSignal.abort())).rejects.toThrow(/Pass \{ signal \}/);
    await expect(stop({ signal: new AbortController() })).rejects.toThrow(/pass its .signal/);
    for (const argument of ['SIGTERM', null, { rows: [] }])
      await expect(stop(argument)).resolves.toBeUndefined();
  });
});
