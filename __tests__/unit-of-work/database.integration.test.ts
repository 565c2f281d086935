import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import {
  CascadeError,
  currentPublisher,
  publish,
  publishAsync,
  Recorder,
  TypeMux,
  unitOfWork,
  withPublisher,
} from 'typemux';
import { gate } from '../support/async.js';
import { drivers } from '../support/drivers.js';
import { Ping, Pong } from '../support/events.js';
import { captureWarnings, noticesOf, throwing } from '../support/observe.js';
import { startPostgres } from '../support/postgres.js';

const boom = new Error('boom');
const codeOf = (error) => error.code ?? error.cause.code;
let postgres, database, mux, recorder;

const delivered = () => recorder.ofType(Ping).map(({ n }) => n);
const stored = async () => (await database.rows('select n from items order by n')).map(({ n }) => n);
const unit = (work, options?) => unitOfWork(work, { transaction: database.transaction, ...options });
const inScope = (work, options?) => withPublisher(mux, unit, work, options);

async function add(tx, n) {
  await database.run(tx, `insert into items values (${n})`);
  publish(new Ping(n));
}

async function expectOutcome(numbers) {
  expect({ stored: await stored(), delivered: delivered() }).toEqual({ stored: numbers, delivered: numbers });
}

function useDatabase(open) {
  beforeAll(() => void (database = open()));
  afterAll(() => database.close());
  beforeEach(async () => {
    await database.rows('drop table if exists items');
    await database.rows('create table items (n int unique deferrable initially deferred)');
    mux = new TypeMux();
    recorder = Recorder.attach(mux);
  });
}

beforeAll(async () => void (postgres = await startPostgres()));
afterAll(() => postgres.stop());

describe.each(Object.keys(drivers))('unitOfWork on %s, with one connection', (driver) => {
  useDatabase(() => drivers[driver](postgres.url));

  test('rule 1: events are held until the commit', async () => {
    const result = await inScope(async (tx) => {
      await add(tx, 1);
      await publishAsync(new Pong());
      expect(recorder.events).toEqual([]);
      return 'done';
    });
    expect(result).toBe('done');
    expect(recorder.events).toStrictEqual([new Ping(1), new Pong()]);
    await expectOutcome([1]);
  });

  test('rule 1: a rollback delivers nothing, and the error is unchanged', async () => {
    await expect(inScope((tx) => add(tx, 1).then(throwing(boom)))).rejects.toBe(boom);
    await expectOutcome([]);
  });

  test('rule 1: a COMMIT that fails delivers nothing', async () => {
    let workEnded = false;
    const committing = inScope(async (tx) => {
      await add(tx, 1);
      await add(tx, 1);
      workEnded = true;
    });
    expect(await committing.catch(codeOf)).toBe('23505');
    expect(workEnded).toBe(true);
    await expectOutcome([]);
  });

  test('rule 1: a swallowed SQL error does not pass for a commit', async () => {
    const committing = inScope(async (tx) => {
      await add(tx, 1);
      await database.run(tx, 'select 1 / 0').catch(() => {});
    });
    await expect(committing).rejects.toThrow(/aborted|select 1/);
    await expectOutcome([]);
  });

  test('rule 2: beforeCommit gets the held events, then its own, inside the transaction', async () => {
    const rounds = [];
    const beforeCommit = async (events, tx) => {
      rounds.push(events.map(({ n }) => n));
      if (rounds.length < 3) await add(tx, rounds.length * 10);
    };
    await inScope((tx) => add(tx, 1).then(() => add(tx, 2)), { beforeCommit });
    expect(rounds).toEqual([[1, 2], [10], [20]]);
    await expectOutcome([1, 2, 10, 20]);
  });

  test('rule 2: an in-transaction handler that fails rolls back', async () => {
    const inTransaction = new TypeMux();
    inTransaction.on(Ping, () => Promise.reject(boom));
    const beforeCommit = async (events) => {
      for (const event of events) await inTransaction.publishAsync(event);
    };
    await expect(inScope((tx) => add(tx, 1), { beforeCommit })).rejects.toBe(boom);
    await expectOutcome([]);
  });

  test('rule 2: 100 rounds are a CascadeError', async () => {
    let rounds = 0;
    const committing = inScope((tx) => add(tx, 0), { beforeCommit: (_, tx) => add(tx, ++rounds) });
    await expect(committing).rejects.toThrow(CascadeError);
    await expect(committing).rejects.toThrow(/still publishing Ping after 100 rounds/);
    expect(rounds).toBe(100);
    await expectOutcome([]);
  });

  test('rule 3: an after-commit handler sees the data, and can open its own transaction', async () => {
    const seen = [];
    mux.on(Ping, async ({ n }) => {
      seen.push([currentPublisher() === mux, await stored()]);
      if (n === 1) await unit((tx) => add(tx, 2));
    });
    await inScope((tx) => add(tx, 1));
    expect(seen).toEqual([
      [true, [1]],
      [true, [1, 2]],
    ]);
    await expectOutcome([1, 2]);
  });

  test('rule 3: a failure after the commit is reported, and is no rollback', async () => {
    const errors = noticesOf(mux, 'error');
    mux.on(Ping, ({ n }) => n === 1 && Promise.reject(boom));
    expect(
      await inScope((tx) =>
        add(tx, 1)
          .then(() => add(tx, 2))
          .then(() => 'done'),
      ),
    ).toBe('done');
    expect(errors).toMatchObject([{ error: boom, event: { n: 1 } }]);
    await expectOutcome([1, 2]);
  });

  test('rule 4: a retry after a failed COMMIT forgets the first attempt', async () => {
    let attempt = 0;
    const transaction = (body) => database.transaction(body).catch(() => database.transaction(body));
    await inScope((tx) => add(tx, 1).then(() => add(tx, ++attempt)), { transaction });
    await expectOutcome([1, 2]);
  });

  test('rule 5: nested units are savepoints, and no event reaches beforeCommit twice', async () => {
    const seen = [];
    const beforeCommit = (events) => seen.push(...events.map(({ n }) => n));
    await inScope(
      async (tx) => {
        const transaction = async (body) => {
          await database.run(tx, 'savepoint s');
          return body(tx).catch((error) => database.run(tx, 'rollback to savepoint s').then(throwing(error)));
        };
        await add(tx, 1);
        await unit((tx) => add(tx, 2), { transaction, beforeCommit });
        await expect(unit((tx) => add(tx, 3).then(throwing(boom)), { transaction })).rejects.toBe(boom);
        await unitOfWork((outerTx) => add(outerTx, 4));
        expect(delivered()).toEqual([]);
      },
      { beforeCommit },
    );
    expect(seen).toEqual([2, 1, 4]);
    await expectOutcome([1, 2, 4]);
  });

  test.each([
    ['passed on', () => {}, [1, 2]],
    ['dropped', throwing(boom), []],
  ])('rule 6: a stray event is %s, with a warning', async (fate, finish, expected) => {
    const warnings = captureWarnings();
    const timer = gate();
    let stray;
    await inScope(async (tx) => {
      stray = timer.opened.then(() => publish(new Ping(2)));
      await add(tx, 1).then(finish);
    }).catch(() => {});
    timer.open();
    await stray;
    expect(delivered()).toEqual(expected);
    expect(warnings).toEqual([expect.stringMatching(new RegExp(`^Ping was published after.*${fate}`))]);
  });

  test('concurrent transactions keep their events apart', async () => {
    const recorders = Array.from({ length: 30 }, () => new Recorder());
    const work = (n) => (tx) => add(tx, n).then(() => n % 3 === 0 && Promise.reject(boom));
    await Promise.allSettled(recorders.map((own, n) => withPublisher(own, unit, work(n))));
    const expected = recorders.map((_, n) => (n % 3 === 0 ? [] : [n]));
    expect(recorders.map(({ events }) => events.map(({ n }) => n))).toEqual(expected);
    expect(await stored()).toEqual(expected.flat());
  });

  test('200,000 events go out in order, from a nested unit too', async () => {
    let seen = 0;
    const many = () => {
      for (let n = 0; n < 200_000; n++) publish(new Ping(n));
    };
    await inScope(() => unitOfWork(many), { beforeCommit: (events) => (seen += events.length) });
    expect({ seen, delivered: delivered().length, inOrder: delivered().every((n, i) => n === i) }).toEqual({
      seen: 200_000,
      delivered: 200_000,
      inOrder: true,
    });
  });
});

describe.each(['pg', 'Kysely', 'Drizzle'])('unitOfWork on %s, with two connections', (driver) => {
  useDatabase(() => drivers[driver](postgres.url, 2));

  test('rule 4: a serialisation failure is retried, and only the last attempt is delivered', async () => {
    await database.rows('insert into items values (0)');
    const transaction = (body) =>
      database
        .transaction(body)
        .catch((error) => (codeOf(error) === '40001' ? transaction(body) : Promise.reject(error)));
    let attempts = 0;
    await inScope(
      async (tx) => {
        await database.run(tx, 'set transaction isolation level serializable');
        const [{ n }] = await database.run(tx, 'select n from items');
        publish(new Ping(n + 1));
        if (++attempts === 1) await database.rows('update items set n = 10');
        await database.run(tx, `update items set n = ${n + 1}`);
      },
      { transaction },
    );
    expect(attempts).toBe(2);
    await expectOutcome([11]);
  });

  test('rule 5: an independent unit delivers at its own commit, though the outer one rolls back', async () => {
    const committing = inScope(async (tx) => {
      await add(tx, 1);
      await unitOfWork(() => unit((own) => add(own, 2), { independent: true }));
      expect(delivered()).toEqual([2]);
      throw boom;
    });
    await expect(committing).rejects.toBe(boom);
    await expectOutcome([2]);
  });
});
