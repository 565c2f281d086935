import { createHash } from 'node:crypto';
import { describe, expect, jest, test } from '@jest/globals';
import pg from 'pg';
import { publish, TypeMux, unitOfWork } from 'typemux';
import { envelopeOf } from 'typemux/cloudevents';
import { deliveryOf, transactionOf } from 'typemux/outbox';
import { pgTransaction } from 'typemux/transactions';
import { gate, until } from '../support/async.js';
import { captureWarnings, noticesOf, throwing } from '../support/observe.js';
import { useServices } from './services.js';
import { Booked, Placed } from './setup.js';

const { startService, newDatabase, onCleanup } = useServices();
const boom = new Error('boom');
const ignore = () => {};

describe("a dead letter's cause", () => {
  async function causeOf(error) {
    const { join, commit, untilDead, outbox } = await startService();
    await join('mail', { retries: 0 }, throwing(error));
    await commit(new Placed(1));
    await untilDead('mail', 1);
    return (await outbox.deadLetters('mail'))[0].cause;
  }

  test('keeps codes, the chain of causes and the errors of an AggregateError', async () => {
    const refused = Object.assign(new Error('refused\0'), { code: 'ECONNREFUSED' });
    const all = new AggregateError([refused, { message: 'reset', code: 14 }, 'text']);
    expect(await causeOf(new TypeError('fetch failed', { cause: all }))).toEqual({
      name: 'TypeError',
      message: 'fetch failed',
      stack: expect.stringContaining('fetch failed'),
      cause: {
        name: 'AggregateError',
        message: '',
        errors: [
          { name: 'Error', message: 'refused\uFFFD', code: 'ECONNREFUSED' },
          { message: 'reset', code: 14 },
          { message: "'text'" },
        ],
      },
    });
  });

  test('exists even for an error that throws whenever it is looked at', async () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    expect((await causeOf(proxy)).message).toMatch(/proxy that has been revoked/);
  });

  test('is bounded, whatever the error holds', async () => {
    const huge = () => Object.assign(new Error('x'.repeat(100_000)), { code: 'y'.repeat(100_000) });
    const error = Object.assign(huge(), { errors: Array.from({ length: 1000 }, huge) });
    error.cause = {
      message: 'a cycle',
      cause: error,
      errors: [new Proxy({}, { get: throwing(boom) })],
    };
    const cause = await causeOf(error);
    expect({ cause: cause.cause, errors: cause.errors.length }).toEqual({
      cause: { message: 'a cycle', errors: [{ message: '(an error that cannot be read)' }] },
      errors: 13,
    });
    expect(JSON.stringify(cause).length).toBeLessThan(64_000);
  });
});

describe('an inbox', () => {
  test("uses no attempt for the pool's own connection timeout, and keeps the reason", async () => {
    const { join, commit, settled, stats, url } = await startService();
    const pool = new pg.Pool({ connectionString: url, max: 1 }).on('error', ignore);
    onCleanup(() => pool.end());
    const [held, attempts, retryIf] = [await pool.connect(), [], jest.fn(() => false)];
    // Only now, because the first connection can take longer on a busy machine.
    pool.options.connectionTimeoutMillis = 1000;
    const settings = { inbox: { transaction: pgTransaction(pool) }, retries: 0, retryIf };
    const { errors } = await join('mail', settings, (event) => attempts.push(deliveryOf(event).attempt));
    await commit(new Placed(1));
    await until(async () => (await stats('mail')).failing === 1);
    held.release();
    await settled('mail');
    expect({ attempts, error: errors[0].error.message, asked: retryIf.mock.calls }).toEqual({
      attempts: [1],
      error: expect.stringContaining('timeout exceeded'),
      asked: [],
    });
  });

  test('puts back an event whose mark a frozen process holds, and goes on with the others', async () => {
    const { join, commit, declare, inbox, pool, stats, settled, rows } = await startService();
    const [event, frozen, attempts] = [new Placed(1), await pool.connect(), []];
    const settings = { inbox, retries: 0, concurrency: 1 };
    await declare('mail', settings);
    await commit(event);
    const mark = createHash('sha256')
      .update(JSON.stringify(['/shop', envelopeOf(event).id]))
      .digest('base64url');
    await frozen.query('begin');
    await frozen.query("insert into typemux.inbox values ('typemux/mail', $1, gen_random_uuid())", [mark]);
    await commit(new Placed(2));
    const { got, errors } = await join('mail', settings, (one) => attempts.push(deliveryOf(one).attempt));
    await until(async () => got.length === 1 && (await stats('mail')).failing === 1);
    const reasons = await rows(
      "select output ->> 'message' as reason from pgboss.job where output is not null",
    );
    await frozen.query('rollback').then(() => frozen.release());
    await settled('mail');
    expect({ got, attempts, errors, reasons }).toEqual({
      got: [2, 1],
      attempts: [1, 1],
      errors: [],
      reasons: [{ reason: expect.stringContaining('open transaction') }],
    });
  });

  test.each(['0', '7s'])('leaves its handlers a lock_timeout of %s', async (setting) => {
    const { join, commit, inbox, pool, settled } = await startService({ max: 1 });
    const seen = [];
    await pool.query(`set lock_timeout = '${setting}'`);
    await join('mail', { inbox }, async (event) =>
      seen.push(...(await transactionOf(event).query('show lock_timeout')).rows),
    );
    await commit(new Placed(1));
    await settled('mail');
    expect(seen).toEqual([{ lock_timeout: setting }]);
  });

  test('does not blame the pool for a timeout after a blocked event loop', async () => {
    const { join, commit, declare, inbox, untilDead, pool } = await startService();
    const settings = { inbox, retries: 0, timeoutSeconds: 2 };
    let inside = 0;
    // Opened ahead, so that no delivery is late.
    for (const client of await Promise.all([1, 2, 3].map(() => pool.connect()))) client.release();
    await declare('mail', settings);
    await commit(new Placed(1), new Placed(2));
    const { errors } = await join('mail', settings, () => {
      if (++inside === 2) {
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2100);
        // The timers that are now overdue fire at one moment, also on a busy machine.
        const now = performance.now();
        jest.spyOn(performance, 'now').mockReturnValue(now);
      }
      return gate().opened;
    });
    await untilDead('mail', 2);
    expect(errors.map(({ error }) => error.code)).toEqual(['TYPEMUX_TIMEOUT', 'TYPEMUX_TIMEOUT']);
  });

  test('keeps the members of a function in a hand-written handle, as Knex and postgres.js have', async () => {
    const { join, commit, transaction, settled } = await startService();
    const toHandle = (tx) => ({
      executeSql: (text, values) => tx.query(text, values),
      trx: Object.assign(ignore.bind(null), { raw: (text) => tx.query(text) }),
    });
    const [inbox, rows] = [{ transaction: (body) => transaction((tx) => body(toHandle(tx))) }, []];
    await join('mail', { inbox, retries: 0 }, async (event) =>
      rows.push(...(await transactionOf(event).trx.raw('select 7 as n')).rows),
    );
    await commit(new Placed(1));
    await settled('mail');
    expect(rows).toEqual([{ n: 7 }]);
  });

  test('runs handlers that conflict on one row again, and each takes effect once', async () => {
    const { join, commit, settled, rows, pool, stats } = await startService();
    await rows('create table total as select 0 as n');
    const transaction = pgTransaction(pool, { isolationLevel: 'serializable' });
    const attempts = [];
    const { errors } = await join(
      'ledger',
      { inbox: { transaction }, retries: 0, concurrency: 2 },
      async (event) => {
        attempts.push(deliveryOf(event).attempt);
        // The first two have both taken their snapshot before either writes.
        await until(() => attempts.length >= 2);
        await transactionOf(event).query('update total set n = n + 1');
      },
    );
    await commit(...[1, 2, 3, 4].map((n) => new Placed(n)));
    await settled('ledger');
    expect({
      total: await rows('select n from total'),
      hadConflicts: attempts.length > 4,
      attempts: new Set(attempts),
      errors,
      deadLetters: (await stats('ledger')).deadLetters,
    }).toEqual({ total: [{ n: 4 }], hadConflicts: true, attempts: new Set([1]), errors: [], deadLetters: 0 });
  });

  test.each(['40001', '40P01'])(
    'fails an attempt after ten conflicts with the code %s, each with a fresh event',
    async (code) => {
      const { join, commit, inbox, untilDead, outbox } = await startService();
      const seen = [];
      const { errors } = await join('ledger', { inbox, retries: 0 }, (event) => {
        seen.push(event.details.changes++);
        return transactionOf(event).query(`do $$ begin raise sqlstate '${code}'; end $$`);
      });
      await commit(new Placed(1, { changes: 0 }));
      await untilDead('ledger', 1);
      expect({ seen, errors: errors.length, letters: await outbox.deadLetters('ledger') }).toMatchObject({
        seen: Array(10).fill(0),
        errors: 1,
        letters: [{ attempts: 1, cause: { code } }],
      });
    },
  );
});

test('a database whose default level is serializable gets one warning, whose remedy works', async () => {
  const [warnings, url] = [captureWarnings(), await newDatabase()];
  const admin = await startService({ url });
  await admin.rows(
    `alter database ${url.split('/').pop()} set default_transaction_isolation = 'serializable'`,
  );
  const { declare } = await startService({ url });
  await declare('mail').then(() => declare('audit'));
  expect(warnings).toEqual([expect.stringContaining('is serializable')]);
  const options = /options: '(.*)'/.exec(warnings[0])[1].replaceAll('\\\\', '\\');
  await (await startService({ url, bossOptions: { options } })).declare('mail');
  expect(warnings).toHaveLength(1);
});

describe('a handler that is gone', () => {
  async function deadLettersOf(subscribe, events = [new Placed(1)], hasInbox = false) {
    const { outbox, commit, settled, inbox } = await startService();
    const mux = new TypeMux();
    noticesOf(mux, 'error');
    subscribe(mux);
    const consumer = await outbox.consume('mail', mux, {
      retries: 1,
      concurrency: 1,
      timeoutSeconds: 2,
      ...(hasInbox && { inbox }),
    });
    await commit(...events);
    await settled('mail').then(consumer.stop);
    return (await outbox.deadLetters('mail')).map(({ cause }) => cause.message);
  }

  test.each([
    ['an onAny logger', (mux) => mux.onAny(ignore)],
    ['another handler', (mux) => mux.on(Placed, ignore)],
  ])('a failed once handler beside %s makes a dead letter', async (_, subscribe) => {
    const letters = await deadLettersOf(
      (mux) => (mux.on(Placed, throwing(boom), { once: true }), subscribe(mux)),
    );
    expect(letters).toEqual(['boom']);
  });

  test('a once handler that hangs makes a dead letter', async () => {
    const letters = await deadLettersOf(
      (mux) => (mux.on(Placed, () => gate().opened, { once: true }), mux.on(Placed, ignore)),
    );
    expect(letters).toEqual([expect.stringContaining('took over 2 s')]);
  });

  test.each([boom, Object.assign(new Error('conflict'), { code: '40001' })])(
    'a once handler whose work an inbox rolls back makes a dead letter (%s)',
    async (error) => {
      const flaky = jest.fn().mockImplementationOnce(throwing(error));
      const subscribe = (mux) => (mux.on(Placed, ignore, { once: true }), mux.on(Placed, flaky));
      expect(await deadLettersOf(subscribe, undefined, true)).toEqual([error.message]);
    },
  );

  test('with no inbox, a once handler that succeeded does not cost another handler its retry', async () => {
    const flaky = jest.fn().mockImplementationOnce(throwing(boom));
    const letters = await deadLettersOf(
      (mux) => (mux.on(Placed, ignore, { once: true }), mux.on(Placed, flaky)),
    );
    expect({ letters, calls: flaky.mock.calls.length }).toEqual({ letters: [], calls: 2 });
  });

  test('an onAny logger does not stand in for it, but may be the only handler that a type ever had', async () => {
    const letters = await deadLettersOf(
      (mux) => (mux.on(Placed, ignore, { once: true }), mux.onAny(ignore)),
      [new Placed(1), new Placed(2), new Booked(3)],
    );
    expect(letters).toEqual([expect.stringContaining('Placed, but its mux has no handler')]);
  });
});

describe("an instance that a group's handler stores, and then publishes again", () => {
  const failing = (outbox) => [outbox.add, throwing(boom)];

  test.each([
    [
      'a unit',
      ({ transaction, outbox }, event) =>
        unitOfWork(() => publish(event), { transaction, beforeCommit: failing(outbox) }),
    ],
    [
      'the unit around its own',
      ({ transaction, outbox }, event) =>
        unitOfWork(
          () => unitOfWork(() => publish(event), { beforeCommit: outbox.add }).then(throwing(boom)),
          { transaction },
        ),
    ],
    [
      'a transaction with no unit',
      ({ transaction, outbox }, event) => transaction((tx) => outbox.add([event], tx).then(throwing(boom))),
    ],
  ])('is delivered if %s rolled back', async (_, store) => {
    for (const handWritten of [false, true]) {
      const service = await startService({ handWritten });
      expect(await deliveriesAfter(service, (event) => store(service, event).catch(ignore))).toEqual([1]);
    }
  });

  test('comes once if a transaction with no unit committed', async () => {
    const service = await startService();
    const store = (event) => service.transaction((tx) => service.outbox.add([event], tx));
    expect(await deliveriesAfter(service, store)).toEqual([1]);
  });

  async function deliveriesAfter({ join, commit, outbox }, store) {
    const [mux, booked, event] = [new TypeMux(), [], new Booked(1)];
    mux.on(Booked, ({ n }) => booked.push(n));
    await join('mail', {}, () => store(event).then(() => publish(event)), mux);
    await commit(new Placed(1));
    await outbox.idle();
    return booked;
  }
});
