import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, jest, test } from '@jest/globals';
import pg from 'pg';
import { currentTransaction, publish, Recorder, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { deliveryOf, transactionOf } from 'typemux/outbox';
import { harness, Placed, removeGroups, startBoss } from '../outbox/setup.js';
import { gate, turn, until } from '../support/async.js';
import { captureWarningCodes, throwing } from '../support/observe.js';
import { startPostgres } from '../support/postgres.js';
import { databases } from './databases.js';

// The contract of every function in typemux/transactions.

const boom = new Error('boom');
const ignore = () => {};
let postgres, admin;

beforeAll(async () => {
  postgres = await startPostgres();
  admin = new pg.Pool({ connectionString: postgres.url }).on('error', ignore);
});
afterAll(() => admin.end().then(() => postgres.stop()));

describe.each(Object.keys(databases))('%s', (name) => {
  const hasServer = !name.startsWith('PGlite');
  let database, transaction, boss, recorder, warnings, outboxHarness;
  const rows = async (text) => (await (hasServer ? admin : database.db).query(text)).rows;
  const unit = (work, options?) => unitOfWork(work, { transaction, ...options });
  const request = (work, options?) => withPublisher(recorder, unit, work, options);
  const delivered = () => recorder.ofType(Placed).map(({ n }) => n);
  const stored = async () => (await rows('select n from items order by n')).map(({ n }) => n);
  const swallowError = () => database.run(currentTransaction(), 'select 1 / 0').then(ignore, ignore);
  const valueOf = async (expression) =>
    (await database.run(currentTransaction(), `select ${expression} as value`))[0].value;

  async function add(n) {
    await database.run(currentTransaction(), `insert into items values (${n})`);
    publish(new Placed(n));
  }

  async function expectOutcome(numbers) {
    expect({ stored: await stored(), delivered: delivered().sort(), warnings }).toEqual({
      stored: numbers,
      delivered: numbers,
      warnings: [],
    });
  }

  beforeAll(async () => {
    database = await databases[name](postgres.url, 3);
    transaction = database.create();
    boss = await startBoss(database, hasServer ? { connectionString: postgres.url } : {});
  });
  beforeEach(async () => {
    await rows('drop table if exists items');
    await rows('create table items (n int unique deferrable initially deferred)');
    recorder = new Recorder();
    warnings = captureWarningCodes();
    outboxHarness = harness({ transaction }, boss, { keyOf: () => 'one key' });
    // Sequelize prints each failed COMMIT and ROLLBACK.
    jest.spyOn(console, 'warn').mockImplementation(ignore);
  });
  afterEach(() =>
    outboxHarness
      .stopAll()
      .then(() => removeGroups(boss))
      .then(database.freeLeakedConnections),
  );
  // Closing hangs if a test has leaked a connection.
  afterAll(() => boss.stop().then(() => database.close()));

  test('a commit stores and delivers, and gives the result unchanged', async () => {
    const result = [Promise.resolve(1)];
    const work = async (tx) => {
      expect(currentTransaction() === tx).toBe(true);
      await add(1);
      expect(delivered()).toEqual([]);
      return result;
    };
    expect(await request(work)).toBe(result);
    await expectOutcome([1]);
  });

  test('a rollback does neither, and the error is unchanged', async () => {
    await expect(request(() => add(1).then(throwing(boom)))).rejects.toBe(boom);
    await expectOutcome([]);
  });

  test('a failing COMMIT rejects', async () => {
    let workEnded = false;
    await expect(
      request(() =>
        add(1)
          .then(() => add(1))
          .then(() => (workEnded = true)),
      ),
    ).rejects.toBeDefined();
    expect(workEnded).toBe(true);
    await expectOutcome([]);
  });

  test('a swallowed SQL error rejects', async () => {
    await expect(request(() => add(1).then(swallowError))).rejects.toMatchObject({
      code: 'TYPEMUX_NOT_COMMITTED',
    });
    await expectOutcome([]);
  });

  test('a swallowed SQL error in a nested unit fails that unit only', async () => {
    await request(async () => {
      await expect(unitOfWork(() => add(1).then(swallowError))).rejects.toMatchObject({
        code: 'TYPEMUX_NOT_COMMITTED',
      });
      await add(2);
    });
    await expectOutcome([2]);
  });

  test('savepoints three deep each undo their own rows and events', async () => {
    const fails = (work, nest = unitOfWork) =>
      expect(nest(() => work().then(throwing(boom)))).rejects.toBe(boom);
    // A second function on the same pool joins too.
    const repeating = (work) => unit(work, { transaction: database.create() });
    await request(async () => {
      await add(1);
      await unitOfWork(async () => {
        await add(2);
        await fails(async () => {
          await add(3);
          await repeating(() => add(4));
        }, repeating);
        await unit(async () => {
          await add(5);
          await fails(() => add(6));
          await unitOfWork(() => add(7));
        });
      });
      expect(delivered()).toEqual([]);
    });
    await expectOutcome([1, 2, 5, 7]);
  });

  test('the outer rollback undoes a nested unit that had succeeded', async () => {
    await expect(request(() => unit(() => add(1)).then(throwing(boom)))).rejects.toBe(boom);
    await expectOutcome([]);
  });

  test('siblings that start together take turns', async () => {
    const sibling = (n) =>
      unitOfWork(() =>
        add(n)
          .then(turn)
          .then(n % 2 === 0 ? throwing(boom) : ignore),
      );
    await request(() => Promise.allSettled([1, 2, 3, 4, 5].map(sibling)));
    await expectOutcome([1, 3, 5]);
  });

  test('when one sibling fails the outer unit, no other writes after the rollback', async () => {
    const siblings = [];
    const work = () => {
      siblings.push(unit(throwing(boom)), ...[1, 2, 3].map((n) => unit(() => turn().then(() => add(n)))));
      return Promise.all(siblings);
    };
    await expect(request(work)).rejects.toBe(boom);
    await Promise.allSettled(siblings);
    await expectOutcome([]);
  });

  test('the commit waits for a nested unit that nobody awaits', async () => {
    await request(() => void unitOfWork(() => turn().then(() => add(1))));
    await expectOutcome([1]);
  });

  test('rollbackIf rolls back, also a savepoint, and resolves with the result', async () => {
    const rollbackIf = (result) => result === 'refused';
    expect(await request(() => add(1).then(() => 'refused'), { rollbackIf })).toBe('refused');
    await request(() => add(2).then(() => unit(() => add(3).then(() => 'refused'), { rollbackIf })), {
      rollbackIf: () => false,
    });
    await expectOutcome([2]);
  });

  test('the options reach the database', async () => {
    const settings = () =>
      valueOf("current_setting('transaction_isolation') || current_setting('transaction_read_only')");
    const strict = database.create({ isolationLevel: 'repeatable read', readOnly: true });
    expect({
      strict: await request(settings, { transaction: strict }),
      usual: await request(settings),
    }).toEqual({ strict: 'repeatable readon', usual: 'read committedoff' });
    await expect(request(() => unit(ignore, { transaction: strict }))).rejects.toThrow(
      /same level on the outer unit/,
    );
    expect(() => database.create({ isolationLevel: 'serializable; --' })).toThrow(/as isolationLevel/);
  });

  test('outbox.add stores nothing after a statement has rolled the transaction back', async () => {
    const { join, transact, stats } = outboxHarness;
    await (await join('ledger')).stop();
    const work = (tx) => add(1).then(() => database.run(tx, 'rollback'));
    await expect(transact(work)).rejects.toThrow('no open transaction');
    expect({ rows: await stored(), jobs: (await stats('ledger')).backlog }).toEqual({ rows: [], jobs: 0 });
  });

  test('outbox.add shares the fate of units and savepoints, in publishing order', async () => {
    const { join, settled } = outboxHarness;
    // A second outbox, which has to look the group up inside its first transaction.
    const { transact, outbox } = harness({ transaction }, boss, { keyOf: () => 'one key' });
    const texts = [];
    const { got } = await join('ledger', { ordered: true }, ({ details }) => texts.push(details));
    const text = "$1 $$ $' ? \\? :name '); -- \\ \0 é";
    const nested = (work) => unitOfWork(work, { beforeCommit: outbox.add });
    await transact(() =>
      add(9)
        .then(() => nested(() => add(8)))
        .then(throwing(boom)),
    ).catch(ignore);
    await transact(async () => {
      publish(new Placed(1, text));
      await nested(() => add(2));
      await unitOfWork(() => nested(() => add(7)).then(throwing(boom))).catch(ignore);
      await add(3);
      await unitOfWork(() => add(4).then(() => nested(() => add(5))));
      await add(6);
    });
    await settled('ledger');
    expect({ got, text: texts[0], warnings }).toEqual({ got: [1, 2, 3, 4, 5, 6], text, warnings: [] });
  });

  test('outbox.add refuses a handle whose transaction has ended', async () => {
    await outboxHarness.join('mail');
    const [tx] = await transaction(async (tx) => [tx]);
    await expect(outboxHarness.outbox.add([new Placed(1)], tx)).rejects.toThrow(/no open transaction/);
  });

  test("an inbox gives the library's handle, and its effects happen once", async () => {
    const { join, commit, settled } = outboxHarness;
    const { errors } = await join('ledger', { inbox: { transaction }, concurrency: 2 }, async (event) => {
      expect(transactionOf(event) === currentTransaction()).toBe(true);
      await database.run(transactionOf(event), 'insert into items values (1)');
      await unit(() =>
        database.run(currentTransaction(), 'insert into items values (2)').then(throwing(boom)),
      ).catch(ignore);
    });
    const event = new Placed(1);
    await commit(event, event);
    await settled('ledger');
    expect({ stored: await stored(), errors }).toEqual({ stored: [1], errors: [] });
  });

  test('an inbox uses no attempt for a serialisation failure', async () => {
    const { join, commit, settled, stats } = outboxHarness;
    let calls = 0;
    const { errors } = await join('ledger', { inbox: { transaction }, retries: 0 }, async (event) => {
      await database.run(transactionOf(event), 'insert into items values (1)');
      if (++calls < 3)
        await database.run(transactionOf(event), "do 'begin raise serialization_failure; end'");
    });
    await commit(new Placed(1));
    await settled('ledger');
    const { deadLetters } = await stats('ledger');
    expect({ stored: await stored(), errors, deadLetters }).toEqual({
      stored: [1],
      errors: [],
      deadLetters: 0,
    });
  });

  test.each(['the inbox', 'a nested unit'])(
    'after a timeout, a late write through the handle of %s fails',
    async (where) => {
      const { join, timeOutWhen } = outboxHarness;
      const [resume, tried] = [gate(), gate()];
      let hasWritten = false;
      const work = async (tx) => {
        await database.run(tx, 'insert into items values (1)');
        hasWritten = true;
        await resume.opened;
        await (async () => database.run(tx, 'insert into items values (2)'))().then(
          () => tried.open('written'),
          () => tried.open('failed'),
        );
      };
      await join('ledger', { inbox: { transaction }, retries: 0, timeoutSeconds: 1 }, (event) =>
        where === 'the inbox' ? work(transactionOf(event)) : unit(work),
      );
      await timeOutWhen('ledger', () => hasWritten);
      // These take every connection of the pool, so one of them has the handler's.
      const numbers = hasServer ? [3, 4, 5] : [3];
      let inside = 0;
      await Promise.all(
        numbers.map((n) =>
          request(() =>
            add(n)
              .then(() => (++inside === numbers.length && resume.open(), tried.opened))
              .then(turn),
          ),
        ),
      );
      expect(await tried.opened).toBe('failed');
      await expectOutcome(numbers);
    },
  );

  // PGlite has one connection, and no server that could end it.
  if (!hasServer) return;

  test('an inbox uses no attempt while its library gets no connection', async () => {
    const { join, commit, settled } = outboxHarness;
    await rows("drop role if exists limited; create role limited superuser login password 'password'");
    const limited = await databases[name](postgres.url.replace('postgres:password', 'limited:password'), 1);
    await rows(
      "alter role limited nologin; select pg_terminate_backend(pid) from pg_stat_activity where usename = 'limited'",
    );
    const attempts = [];
    const { errors, stop } = await join(
      'ledger',
      { inbox: { transaction: limited.create() }, retries: 0 },
      (event) => attempts.push(deliveryOf(event).attempt),
    );
    await commit(new Placed(1));
    await until(() => errors.length > 0);
    await rows('alter role limited login');
    await settled('ledger').then(stop).then(limited.close);
    expect(attempts).toEqual([1]);
  });

  test('an independent unit follows its own commit', async () => {
    const work = async () => {
      await add(1);
      await unit(() => add(2), { independent: true });
      expect(delivered()).toEqual([2]);
      throw boom;
    };
    await expect(request(work)).rejects.toBe(boom);
    await expectOutcome([2]);
  });

  test('a unit on another pool does too, and a unit inside it can rejoin the first', async () => {
    const other = await databases[name](postgres.url, 1);
    const work = async () => {
      await unit(() => add(1).then(() => unit(() => add(2))), { transaction: other.create() });
      throw boom;
    };
    await expect(request(work)).rejects.toBe(boom);
    await other.close();
    await expectOutcome([1]);
  });

  test.each(['outer', 'nested'])(
    'a connection killed in the %s unit rejects, and the pool recovers',
    async (where) => {
      const [workEnded, rejected] = [gate(), gate()];
      const kill = async () => {
        await add(1);
        const pid = await valueOf('pg_backend_pid()');
        await rows(`select pg_terminate_backend(${pid})`);
        await until(async () => (await rows(`select from pg_stat_activity where pid = ${pid}`)).length === 0);
        // postgres.js 3 breaks when a query meets the closing socket, with or without typemux. It rejects early.
        await (name === 'postgres.js 3' ? rejected.opened : turn()).then(workEnded.open);
      };
      await expect(request(where === 'outer' ? kill : () => unit(kill).catch(ignore))).rejects.toBeDefined();
      rejected.open();
      await workEnded.opened.then(turn);
      await Promise.all([2, 3, 4].map((n) => request(() => add(n))));
      await expectOutcome([2, 3, 4]);
    },
  );

  test('a connection lost during COMMIT warns that the outcome is unknown', async () => {
    await rows(`create or replace function die() returns trigger language plpgsql as
      'begin perform pg_terminate_backend(pg_backend_pid()); perform pg_sleep(10); return null; end';
      create constraint trigger die after insert on items initially deferred for each row execute function die()`);
    await expect(withPublisher(new TypeMux(), unit, () => add(1))).rejects.toBeDefined();
    expect(warnings).toEqual(['TYPEMUX_UNCERTAIN_OUTCOME']);
  });
});
