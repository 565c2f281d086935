import { AsyncLocalStorage } from 'node:async_hooks';
import { afterAll, afterEach, beforeAll, describe, expect, jest, test } from '@jest/globals';
import { TestClock } from 'pg-boss';
import { publish, Recorder, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { causality, envelopeOf } from 'typemux/cloudevents';
import { instrument } from 'typemux/otel';
import { transactionOf } from 'typemux/outbox';
import { golden } from '../cloudevents/setup.js';
import { gate, isPending, turn, until } from '../support/async.js';
import { drivers } from '../support/drivers.js';
import { Ping } from '../support/events.js';
import { read } from '../support/manual.js';
import { captureWarningCodes, captureWarnings, throwing } from '../support/observe.js';
import { startPostgres } from '../support/postgres.js';
import { telemetry } from '../support/telemetry.js';
import {
  Booked,
  harness,
  newRegistry,
  Placed,
  remote,
  removeGroups,
  runningTestOutbox,
  startBoss,
} from './setup.js';

const boom = new Error('boom');
const placed = (...ns) => ns.map((n) => new Placed(n));
const range = (length) => [...Array(length).keys()];
const sorted = (numbers) => [...numbers].sort((a, b) => a - b);

describe.each(['PGlite', 'PostgreSQL', 'memory'])('the outbox on %s', (backend) => {
  let postgres, database, boss, bossOptions;
  const inMemory = backend === 'memory';
  /** For a test that writes or reads the tables of pg-boss. */
  const testOfTables = inMemory ? () => {} : test;
  const harnesses = [];
  const make = (options) =>
    inMemory ? runningTestOutbox(database, options) : harness(database, boss, options);
  const setUp = (options?) => harnesses[harnesses.push(make(options)) - 1];
  /** Two processes. In memory they share one outbox. */
  const setUpTwo = (options?) => [setUp(options), inMemory ? harnesses.at(-1) : setUp(options)];
  const effects = async () =>
    (await database.rows('select what from effects order by what')).map(({ what }) => what);
  const write = (event, what) => database.run(transactionOf(event), `insert into effects values ('${what}')`);

  beforeAll(async () => {
    postgres = backend === 'PostgreSQL' ? await startPostgres() : undefined;
    database = postgres ? drivers.pg(postgres.url, 10) : drivers.PGlite();
    bossOptions = { schema: 'jobs', ...(postgres && { connectionString: postgres.url }) };
    boss = inMemory ? undefined : await startBoss(database, bossOptions);
    await database.rows('create table effects (what text)');
  });
  afterEach(async () => {
    await Promise.all(harnesses.splice(0).map(({ stopAll }) => stopAll()));
    if (boss) await removeGroups(boss);
    await database.rows('truncate effects');
  });
  afterAll(async () => {
    await boss?.stop();
    await database.close();
    await postgres?.stop();
  });

  describe('delivery', () => {
    test('a committed event arrives whole, a rolled-back one never, and an unregistered one stays in-process', async () => {
      const { join, commit, transact, outbox, settled } = setUp();
      const received = [];
      await join('mail', {}, (event) => received.push(event));
      const failing = transact((tx) => outbox.add(placed(1), tx).then(turn).then(throwing(boom)));
      await expect(failing).rejects.toBe(boom);
      const [event, local] = [new Placed(2, { at: new Date(5), text: "\0\ud83d'); --" }), new Recorder()];
      await withPublisher(local, commit, event, new Ping());
      await settled('mail');
      expect(received).toStrictEqual([event]);
      expect(envelopeOf(received[0])).toEqual(envelopeOf(event));
      expect(local.events).toHaveLength(2);
    });

    test('every group gets what it subscribes to, and the consumers of one group share the work', async () => {
      const [{ join, commit, settled }, other] = setUpTwo();
      const bothBusy = [gate(), gate()];
      // A test outbox delivers one event at a time.
      const meet = (i) => () => (bothBusy[i].open(), inMemory || bothBusy[1 - i].opened);
      const [first, second] = [await join('mail', {}, meet(0)), await other.join('mail', {}, meet(1))];
      const auditMux = new TypeMux();
      const booked = jest.fn();
      auditMux.on(Booked, booked);
      const audit = await join('audit', {}, undefined, auditMux);
      await commit(...placed(...range(50)), new Booked(1));
      await Promise.all([settled('mail'), settled('audit')]);
      expect(Math.min(first.got.length, second.got.length)).toBeGreaterThan(0);
      expect({ mail: sorted([...first.got, ...second.got]), audit: sorted(audit.got) }).toEqual({
        mail: range(50),
        audit: range(50),
      });
      expect({
        booked: booked.mock.calls.length,
        firstErrors: first.errors,
        secondErrors: second.errors,
      }).toEqual({ booked: 1, firstErrors: [], secondErrors: [] });
    });

    testOfTables(
      'a base class in types stands for its registered subclasses, by prototype as in routing',
      async () => {
        class Base {
          static [Symbol.hasInstance] = () => true;
        }
        class Refunded extends Base {}
        const { join } = setUp({ registry: newRegistry().add(Refunded, { type: 'refunded' }) });
        await join('mail', { types: [Base] });
        expect(await boss.getSubscriptions()).toMatchObject([{ event: 'typemux/refunded' }]);
      },
    );

    test('an offline group gets its backlog when it returns, without a pause between fetches', async () => {
      const { join, commit, stats, settled } = setUp();
      await (await join('mail')).stop();
      await commit(...placed(...range(1500)));
      expect(await stats('mail')).toMatchObject({
        backlog: 1500,
        deadLetters: 0,
        oldestSeconds: expect.any(Number),
      });
      // With pg-boss's pause after each fetch of ten, this would outlast the test's timeout.
      const { got } = await join('mail');
      await settled('mail');
      expect(sorted(got)).toEqual(range(1500));
    });

    test("a delivery has a fresh scope that leads to the group's mux, whoever started the consumer", async () => {
      const { join, commit, settled } = setUp();
      const [request, storage] = [new Recorder(), new AsyncLocalStorage()];
      const handle = () => publish(new Ping(storage.getStore() ?? 'no context'));
      const { mux } = await storage.run('request', () => withPublisher(request, join, 'mail', {}, handle));
      const own = Recorder.attach(mux);
      await commit(...placed(1));
      await settled('mail');
      expect({ inRequest: request.events, context: own.single(Ping).n }).toEqual({
        inRequest: [],
        context: 'no context',
      });
    });

    test("a delivery continues the producer's trace", async () => {
      const { join, transact, settled } = setUp();
      const [{ providers, inSpan, spans }, producing, consuming] = [
        telemetry(),
        new TypeMux(),
        new TypeMux(),
      ];
      for (const mux of [producing, consuming]) instrument(mux, providers);
      await inSpan(() => join('mail', {}, undefined, consuming));
      const request = await withPublisher(producing, transact, () => inSpan(() => publish(new Placed(1))));
      await settled('mail');
      expect(spans().map((span) => [span.spanContext().traceId, span.parentSpanContext.spanId])).toEqual([
        [request.traceId, request.spanId],
      ]);
      await Promise.all([producing.close(), consuming.close()]);
    });

    test.each(['stop', 'close'])('%s finishes the running delivery, and takes no more', async (how) => {
      const { join, commit, stats } = setUp();
      const [started, slow] = [gate(), gate()];
      const { stop, mux, got } = await join('mail', { concurrency: 1 }, () => (started.open(), slow.opened));
      await commit(...placed(1, 2));
      await started.opened;
      const ending = how === 'stop' ? stop() : mux.close();
      expect(await isPending(ending)).toBe(true);
      slow.open();
      await ending;
      await stop();
      expect({ delivered: got.length, backlog: (await stats('mail')).backlog }).toEqual({
        delivered: 1,
        backlog: 1,
      });
    });

    testOfTables('a row in format 1 is what is written, and is delivered', async () => {
      const stored = JSON.parse(read('__tests__/outbox/golden/v1-job.json'));
      const registry = newRegistry({ type: 'shop.order.placed' });
      const { join, commit, settled } = setUp({ registry, keyOf: ({ orderId }) => orderId });
      const inbox = { transaction: database.transaction };
      await (await join('mail', { ordered: true, inbox })).stop();
      await commit(await registry.decode(golden('v1-minimal')));
      const [job] = await boss.findJobs(stored.name);
      expect(job).toMatchObject({ name: stored.name, data: stored.data, singletonKey: stored.singletonKey });
      expect(await boss.getSubscriptions()).toMatchObject([stored.subscription]);
      await boss.deleteJob(stored.name, job.id);

      await boss.insert(stored.name, [{ data: stored.data, singletonKey: stored.singletonKey }]);
      await join('mail', { ordered: true, inbox }, (event) => write(event, event.orderId));
      await settled('mail');
      expect(await effects()).toEqual(['42']);
      expect(await database.rows('select queue, event from typemux.inbox')).toContainEqual(stored.inbox);
    });
  });

  describe('failure', () => {
    test('only the failed group and event are retried, after a pause, into a dead letter that can be retried', async () => {
      const { join, commit, outbox, settled, stats } = setUp();
      let broken = true;
      const audit = await join('audit');
      const mail = await join(
        'mail',
        { retries: 1 },
        ({ n }) => n === 1 && broken && Promise.reject(new RangeError('no\0\ud83d')),
      );
      await commit(...placed(1, 2));
      await until(() => mail.errors.length > 0);
      await settled('mail');
      const [letter, ...others] = await outbox.deadLetters('mail');
      expect(letter).toMatchObject({ attempts: 2, cause: { name: 'RangeError', message: 'no\uFFFD\uFFFD' } });
      if (boss) {
        const [job] = await boss.findJobs('typemux/mail', { id: letter.id });
        expect({
          hasBackoff: job.retryBackoff,
          waitedASecond: job.startAfter - job.createdOn >= 1000,
          failedAfterWait: letter.failedAt >= job.startAfter,
        }).toEqual({ hasBackoff: true, waitedASecond: true, failedAfterWait: true });
      }
      expect({
        data: JSON.parse(letter.event).data,
        others,
        got: mail.got,
        errors: mail.errors.length,
      }).toEqual({ data: { n: 1 }, others: [], got: [2], errors: 2 });
      expect(await stats('mail')).toEqual({ backlog: 0, deadLetters: 1, oldestSeconds: 0 });

      broken = false;
      expect({
        retried: await outbox.retry('mail', [letter.id]),
        retriedAgain: await outbox.retry('mail', [letter.id]),
      }).toEqual({ retried: 1, retriedAgain: 0 });
      await settled('mail');
      expect({
        mail: mail.got,
        audit: sorted(audit.got),
        deadLetters: await outbox.deadLetters('mail'),
      }).toEqual({ mail: [2, 1], audit: [1, 2], deadLetters: [] });
    });

    testOfTables('an undecodable event blocks no others; a newer version is retried first', async () => {
      const { join, commit, outbox, settled } = setUp();
      await (await join('mail', { retries: 1 })).stop();
      await boss.insert('typemux/mail', [{ data: { format: 1, event: '{' } }]);
      await setUp({ registry: newRegistry({ version: 2 }) }).commit(...placed(1));
      await boss.insert('typemux/mail', [{ data: { format: 2 } }]);
      await commit(...placed(2));
      const { got } = await join('mail', { retries: 1 });
      await settled('mail');
      const firstPage = await outbox.deadLetters('mail', { limit: 2 });
      const letters = [...firstPage, ...(await outbox.deadLetters('mail', { after: firstPage[1].id }))];
      expect(
        letters
          .map(
            ({ attempts, cause }) => `${attempts} ${/valid JSON|dataversion|format 1/.exec(cause.message)}`,
          )
          .sort(),
      ).toEqual(['1 valid JSON', '2 dataversion', '2 format 1']);
      expect({
        got,
        discarded: await outbox.discard(
          'mail',
          letters.map(({ id }) => id),
        ),
      }).toEqual({ got: [2], discarded: 3 });
    });

    test('retryIf makes a dead letter at once, and so does data that cannot be decoded; a newer version is retried', async () => {
      const { join, commit, outbox, settled } = setUp(inMemory ? {} : { transaction: database.transaction });
      await join(
        'mail',
        { retries: 2, retryDelaySeconds: 0, retryIf: (error) => error !== boom },
        throwing(boom),
      );
      await commit(...placed(1));
      await outbox.receive([remote(2, { data: undefined, data_base64: '*' }), remote(3, { dataversion: 2 })]);
      await settled('mail');
      const firstPage = await outbox.deadLetters('mail', { limit: 2 });
      const lastPage = await outbox.deadLetters('mail', { after: firstPage[1].id });
      expect([firstPage, lastPage]).toMatchObject([
        [
          { attempts: 1, cause: { message: 'boom' } },
          { attempts: 1, cause: { code: 'TYPEMUX_INVALID_EVENT' } },
        ],
        [{ attempts: 3, cause: { code: 'TYPEMUX_UNKNOWN_VERSION' } }],
      ]);
    });

    test('a handler that hangs fails alone', async () => {
      const { join, commit, outbox, settled } = setUp();
      const { got } = await join(
        'mail',
        { retries: 0, timeoutSeconds: 1 },
        ({ n }) => n === 1 && gate().opened,
      );
      await commit(...placed(1, 2));
      await settled('mail');
      expect({ got, deadLetters: await outbox.deadLetters('mail') }).toMatchObject({
        got: [2],
        deadLetters: [{ cause: { message: expect.stringContaining('over 1 s') } }],
      });
    });

    test('an event whose handler is gone is kept, until the group unsubscribes', async () => {
      const { join, commit, outbox, settled, stats } = setUp({ onUnrouted() {} });
      await join('mail', { types: [Placed, Booked], retries: 0 });
      await commit(new Booked(1));
      await settled('mail');
      expect((await outbox.deadLetters('mail'))[0].cause.message).toMatch(
        /Booked, but its mux has no handler/,
      );
      await outbox.unsubscribe('mail', 'booked');
      await commit(new Booked(2));
      expect(await stats('mail')).toMatchObject({ backlog: 0, deadLetters: 1 });
    });

    test("a group's new settings take effect, and a change of order is refused", async () => {
      const { join, commit, outbox, settled } = setUp();
      await join('mail', { retries: 1 }, throwing(boom));
      await join('mail', { retries: 7, retryDelaySeconds: 0 }, throwing(boom));
      if (boss) expect((await boss.getQueue('typemux/mail')).retryLimit).toBe(7);
      await commit(...placed(1));
      await settled('mail');
      expect(await outbox.deadLetters('mail')).toMatchObject([{ attempts: 8 }]);
      await expect(join('mail', { ordered: true })).rejects.toThrow(/exists with ordered: false/);
    });
  });

  describe('no silent loss', () => {
    test('an event with no group is reported, and can be made to roll back', async () => {
      const warnings = captureWarnings();
      await setUp().commit(...placed(1, 2));
      expect(warnings).toEqual([expect.stringContaining('No group has subscribed to placed')]);
      await expect(setUp({ onUnrouted: throwing(boom) }).commit(...placed(1))).rejects.toBe(boom);
    });

    testOfTables('ten years of maintenance delete neither a waiting event nor a dead letter', async () => {
      const { join, commit, settled, stats } = setUp();
      const { stop } = await join('mail', { retries: 0 }, throwing(boom));
      await commit(...placed(1));
      await settled('mail');
      await stop();
      await commit(...placed(2));
      await boss.createQueue('typemux/control');
      await boss.send('typemux/control', {});

      const future = await startBoss(database, {
        ...bossOptions,
        clock: new TestClock(Date.now() + 3650 * 86_400_000),
      });
      await future.supervise();
      await future.stop({ graceful: false });
      expect({ control: await stats('control'), mail: await stats('mail') }).toMatchObject({
        control: { backlog: 0 },
        mail: { backlog: 1, deadLetters: 1 },
      });
    });
  });

  describe('the inbox', () => {
    const inbox = () => ({ inbox: { transaction: database.transaction } });

    test('effects and follow-up events happen once, through a failure and a duplicate', async () => {
      const warnings = captureWarningCodes();
      const { join, commit, settled } = setUp();
      const [mux, local, causes] = [new TypeMux(), jest.fn(), []];
      mux.use(causality());
      mux.on(Booked, (event) => causes.push(envelopeOf(event).causationId) && write(event, 'booked'));
      mux.on(Ping, local);
      let attempts = 0;
      const handle = async (event) => {
        await write(event, 'placed');
        [new Booked(1), new Ping()].forEach(publish);
        if (++attempts === 1) throw boom;
      };
      await join('ledger', inbox(), handle, mux);
      const audit = await join('audit', inbox());
      const event = new Placed(1);
      await commit(event, event, event);
      await Promise.all([settled('ledger'), settled('audit')]);
      expect({
        effects: await effects(),
        attempts,
        audit: audit.got,
        localCalls: local.mock.calls.length,
      }).toEqual({ effects: ['booked', 'placed'], attempts: 2, audit: [1], localCalls: 1 });
      expect(causes).toEqual([envelopeOf(event).id]);
      // Ping is handled in this process only, which the group cannot tell from a class that was forgotten.
      expect(warnings).toEqual(['TYPEMUX_UNREGISTERED']);
    });

    test('one instance in two transactions is skipped the second time, with a warning', async () => {
      const warnings = captureWarningCodes();
      const { join, commit, settled } = setUp();
      const { got } = await join('ledger', inbox());
      const event = new Placed(1);
      await commit(event);
      await commit(event);
      await settled('ledger');
      expect({ got, warnings }).toEqual({ got: [1], warnings: ['TYPEMUX_EVENT_REUSED'] });
    });

    test('without one, there is no transaction, and a follow-up that a handler stores comes once', async () => {
      const { join, commit, settled } = setUp();
      const [mux, booked] = [new TypeMux(), jest.fn()];
      mux.on(Booked, booked);
      const handle = (event) => (
        expect(() => transactionOf(event)).toThrow(/the inbox option/),
        commit(new Booked(1))
      );
      const { errors } = await join('ledger', { retries: 0 }, handle, mux);
      await commit(...placed(1));
      await settled('ledger');
      expect({ errors, booked: booked.mock.calls.length }).toEqual({ errors: [], booked: 1 });
    });

    testOfTables(
      'delivered jobs and old marks are cleared, but not a mark whose job may come again',
      async () => {
        const { join, commit, settled } = setUp();
        const { stop } = await join(
          'pruned',
          { ...inbox(), retries: 0 },
          ({ n }) => n === 3 && Promise.reject(boom),
        );
        await commit(...placed(1, 2, 3));
        await settled('pruned');
        await stop();
        await database.rows(`update typemux.inbox set done_on = now() - interval '8 days', event = 'old'
        where queue = 'typemux/pruned' and event = (select min(event) from typemux.inbox where queue = 'typemux/pruned')`);
        await database.rows(
          `insert into typemux.inbox select name, 'pending', id, now() - interval '8 days' from jobs.job where state = 'failed'`,
        );
        const marks = async () =>
          (await database.rows("select event from typemux.inbox where queue = 'typemux/pruned'")).map(
            ({ event }) => event,
          );
        expect(await marks()).toHaveLength(3);
        expect(await marks()).toContain('old');
        await join('pruned', inbox());
        await until(async () => !(await marks()).includes('old'));
        expect(await marks()).toHaveLength(2);
        expect(await marks()).toContain('pending');
        expect((await boss.findJobs('typemux/pruned')).map(({ state }) => state)).toEqual(['failed']);
      },
    );
  });

  describe('order by key', () => {
    const keyOf = ({ n }) => `\0${n % 3}`;
    const ofKey = (got, key) => got.filter((n) => n % 3 === key);

    test('holds within a transaction and across transactions, one at a time, over two consumers', async () => {
      const [{ join, commit, transact, outbox, settled }, other] = setUpTwo({ keyOf });
      const [log, running] = [[], new Set()];
      const handle = async (event) => {
        expect(running.has(keyOf(event))).toBe(false);
        running.add(keyOf(event));
        await turn();
        running.delete(keyOf(event));
        log.push(event.n);
      };
      const consumers = [
        await join('ledger', { ordered: true }, handle),
        await other.join('ledger', { ordered: true }, handle),
      ];
      await transact((tx) =>
        outbox
          .add(placed(...range(30)), tx)
          .then(() => range(30).forEach((n) => publish(new Placed(30 + n)))),
      );
      for (let n = 60; n < 75; n++) await commit(new Placed(n));
      await settled('ledger');
      expect(range(3).map((key) => ofKey(log, key))).toEqual(range(3).map((key) => ofKey(range(75), key)));
      expect(consumers.flatMap(({ errors }) => errors)).toEqual([]);
    });

    test.each([
      ['retry', [0, 3]],
      ['discard', [3]],
    ])('a dead letter holds up its key alone, until %s', async (how, expected) => {
      const { join, commit, outbox, settled, stats } = setUp({ keyOf });
      let broken = true;
      const { got } = await join(
        'ledger',
        { ordered: true, retries: 0 },
        ({ n }) => n === 0 && broken && Promise.reject(boom),
      );
      await commit(...placed(0, 3, 1, 4, 7));
      await until(async () => (await stats('ledger')).backlog === 1);
      expect(got).toEqual([1, 4, 7]);
      broken = false;
      const ids = (await (boss?.findJobs('typemux/ledger') ?? outbox.deadLetters('ledger'))).map(
        ({ id }) => id,
      );
      expect(await outbox[how]('ledger', ids)).toBe(1);
      await settled('ledger');
      expect(ofKey(got, 0)).toEqual(expected);
    });

    test('a producer with no keyOf is warned, and its events arrive', async () => {
      const warnings = captureWarnings();
      const { join, commit, settled } = setUp();
      const { got } = await join('ledger', { ordered: true });
      await commit(...placed(1, 2));
      await settled('ledger');
      expect({ got: sorted(got), warnings }).toEqual({
        got: [1, 2],
        warnings: [expect.stringContaining('no keyOf')],
      });
    });
  });

  test('the largest options are taken', async () => {
    const { join, commit, settled } = setUp();
    const { got } = await join('mail', {
      retries: 2 ** 31 - 1,
      retryDelaySeconds: 2 ** 31 - 1,
      timeoutSeconds: 1_209_298,
    });
    await commit(...placed(1));
    await settled('mail');
    expect(got).toEqual([1]);
  });

  test('wrong arguments are refused', async () => {
    const { join, outbox } = setUp();
    await expect(join("a'b")).rejects.toThrow(/a group name/);
    await expect(join('mail', { retries: -1 })).rejects.toThrow(/retries/);
    await expect(join('mail', { retryDelaySeconds: -1 })).rejects.toThrow(/from 0 as retryDelaySeconds/);
    await expect(join('mail', { retries: 2 ** 31 })).rejects.toThrow(/at most 2147483647 as retries/);
    await expect(join('mail', { timeoutSeconds: 1_209_299 })).rejects.toThrow(
      /at most 1209298 as timeoutSeconds/,
    );
    await expect(join('mail', { inbox: true })).rejects.toThrow(/transaction } as inbox/);
    await expect(join('mail', { types: [Ping] })).rejects.toThrow(/Ping in types, but it is not registered/);
    await expect(join('mail', { inbox: {} })).rejects.toThrow(/inbox.transaction/);
    await expect(outbox.consume('mail', new TypeMux())).rejects.toThrow(/Add the handlers first/);
    await expect(outbox.deadLetters('mial')).rejects.toThrow(/mial does not exist/);
    await expect(outbox.retry('mail', ['1; --'])).rejects.toThrow(/an id from deadLetters/);
    // A test outbox needs none.
    if (!inMemory)
      await expect(unitOfWork(() => publish(new Placed(1)), { beforeCommit: outbox.add })).rejects.toThrow(
        /its transaction option/,
      );
    expect(() => harness(database, { send() {} })).toThrow(/pg-boss@\^12.40.0/);
    expect(await outbox.stats()).toEqual({});
  });
});
