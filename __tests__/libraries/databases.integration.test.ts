import { beforeEach, expect, jest, test } from '@jest/globals';
import { currentTransaction, publish, Recorder, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { gate, turn } from '../support/async.js';
import { Ping } from '../support/events.js';
import { captureWarningCodes, noticesOf, throwing } from '../support/observe.js';
import { describeEachCombination } from './each-combination.js';

// The rules that differ between databases, each as an example. promise/ combines them in generated programs.

const boom = new Error('boom');
const ignore = () => {};
const NOT_COMMITTED = { code: 'TYPEMUX_NOT_COMMITTED' };
const UNCERTAIN = ['TYPEMUX_UNCERTAIN_OUTCOME'];

describeEachCombination(({ name, library, database: kind, driver }, open) => {
  let database, mux, recorder, warnings;
  const request = (work, options?) =>
    withPublisher(mux, unitOfWork, work, { transaction: database.create(options) });
  const run = async (text) => database.run(currentTransaction(), text);
  const add = (n) => run(`insert into items values (${n})`).then(() => publish(new Ping(n)));
  const outcome = async () => ({
    rows: await database.takeRows(),
    events: recorder.ofType(Ping).map(({ n }) => n),
    warnings,
  });
  const both = (numbers) => ({ rows: numbers, events: numbers, warnings: [] });
  const testIf = (condition) => (condition ? test : ignore);
  const hasPool = kind !== 'SQLite' && !/Client|Connection|PGlite/.test(driver);

  beforeEach(async () => {
    [database, mux, warnings] = [await open(), new TypeMux(), captureWarningCodes()];
    recorder = Recorder.attach(mux);
  });

  test('a failed unit keeps no row, and a nested unit is a savepoint', async () => {
    await expect(request(() => add(1).then(turn).then(throwing(boom)))).rejects.toBe(boom);
    await request(async () => {
      await unitOfWork(() => add(2));
      await expect(unitOfWork(() => add(3).then(throwing(boom)))).rejects.toBe(boom);
      await add(4);
    });
    expect(await outcome()).toEqual(both([2, 4]));
  });

  test("a unit's rollback does not undo the rows of a unit that overlaps it", async () => {
    const started = gate();
    const failing = request(() => add(1).then(started.open).then(turn).then(turn).then(throwing(boom)));
    await Promise.all([expect(failing).rejects.toBe(boom), started.opened.then(() => request(() => add(2)))]);
    expect(await outcome()).toEqual(both([2]));
  });

  test('a transaction that a statement ends is no commit, and warns even if the work then throws', async () => {
    const ending = database.endings.at(-1);
    const work = (n) =>
      add(n)
        .then(() => run(ending).catch(ignore))
        .then(() => add(n + 1).catch(ignore));
    const refusesLaterWrites = kind === 'SQLite' && /^Kysely|^MikroORM 7|libSQL$/.test(name);
    await expect(request(() => work(1))).rejects.toMatchObject(NOT_COMMITTED);
    await expect(request(() => work(3).then(throwing(boom)))).rejects.toBe(boom);
    await request(() => add(5));
    expect(await outcome()).toEqual({
      // MariaDB's DDL commits, and the other statements roll back.
      rows: kind === 'MariaDB' ? [1, 2, 3, 4, 5] : refusesLaterWrites ? [5] : [2, 4, 5],
      events: [5],
      warnings: [...UNCERTAIN, ...UNCERTAIN],
    });
  });

  testIf(kind === 'MariaDB')('a caught deadlock is no commit, in a nested unit or not', async () => {
    const deadlock = () => database.deadlock(run);
    await expect(request(() => add(1).then(deadlock).catch(ignore))).rejects.toMatchObject(NOT_COMMITTED);
    const nested = () =>
      add(2)
        .then(() => unitOfWork(deadlock).catch(ignore))
        .then(() => add(3).catch(ignore));
    await expect(request(nested)).rejects.toMatchObject(NOT_COMMITTED);
    expect(await outcome()).toEqual({ rows: [], events: [], warnings: [...UNCERTAIN, ...UNCERTAIN] });
  });

  testIf(kind !== 'PostgreSQL')(
    "an error that has ended another database's transaction rolls this one back",
    async () => {
      const other = await open();
      const abort = (tx) =>
        other.deadlock
          ? other.deadlock(async (text) => other.run(tx, text))
          : other.run(tx, other.endings.at(-1));
      await expect(
        request(() => add(1).then(() => unitOfWork(abort, { transaction: other.create() }))),
      ).rejects.toBeDefined();
      await request(() => add(2));
      expect(await outcome()).toEqual(both([2]));
    },
  );

  testIf(kind !== 'SQLite')('readOnly refuses writes, in that transaction only', async () => {
    for (const options of [{ readOnly: true }, { readOnly: true, isolationLevel: 'serializable' }]) {
      await expect(request(() => run('select n from items'), options)).resolves.toEqual([]);
      const error = await request(() => add(1), options).catch((error) => error);
      expect(`${error?.message} ${error?.cause?.message}`).toMatch(/read.only/i);
    }
    await request(() => add(2));
    expect(await outcome()).toEqual(both([2]));
  });

  testIf(kind === 'SQLite' && /^(Prisma|TypeORM|Sequelize)/.test(library))(
    'readOnly is refused',
    async () => {
      await expect(request(() => add(1), { readOnly: true })).rejects.toThrow(
        'SQLite has no read-only transactions',
      );
      await request(() => add(2));
      expect(await outcome()).toEqual(both([2]));
    },
  );

  testIf(kind === 'MariaDB')('the isolation level applies, also with readOnly', async () => {
    const seesCommit = (n) => async () => {
      await run('select n from items');
      await database.query(`insert into items values (${n})`);
      return (await run(`select n from items where n = ${n}`)).length === 1;
    };
    expect({
      level: await request(seesCommit(1), { isolationLevel: 'read committed' }),
      readOnly: await request(seesCommit(2), { isolationLevel: 'read committed', readOnly: true }),
      usual: await request(seesCommit(3)),
    }).toEqual({ level: true, readOnly: true, usual: false });
  });

  // MariaDB has no deferred constraints, and sql.js checks no foreign keys.
  testIf(kind !== 'MariaDB' && driver !== 'sql.js')(
    'a refused COMMIT rolls back, and the next unit commits',
    async () => {
      await expect(
        request(() => add(1).then(() => run('insert into children values (-1)'))),
      ).rejects.toBeDefined();
      await request(() => add(2));
      expect(await outcome()).toEqual(both([2]));
    },
  );

  testIf(hasPool)('the process outlives idle connections that drop', async () => {
    await request(() => add(1));
    await database.dropConnections().then(turn);
    await request(() => add(2));
    expect(await outcome()).toEqual(both([1, 2]));
  });

  testIf(/^(TypeORM|MikroORM|Sequelize)/.test(library))(
    "when the library's after-commit hook fails, the events are delivered and the error is reported",
    async () => {
      const failures = noticesOf(mux, 'error');
      // This error has the code of a refused COMMIT.
      const violateKey = () => database.query('insert into locks values (1), (1)');
      for (const [n, hook] of [
        [1, throwing(boom)],
        [2, violateKey],
      ])
        await request((tx) => (database.afterCommit(tx, hook), add(n)));
      expect(failures).toMatchObject([
        { error: boom, handlerName: 'after-commit hook' },
        { handlerName: 'after-commit hook' },
      ]);
      expect(await outcome()).toEqual(both([1, 2]));
    },
  );

  testIf(/^(TypeORM|MikroORM|Sequelize)/.test(library))(
    'an after-commit hook can run a unit of its own',
    async () => {
      const own = () => unitOfWork(() => add(2), { transaction: database.create() });
      await request((tx) => (database.afterCommit(tx, own), add(1)));
      expect(await outcome()).toEqual({ ...both([1, 2]), events: [2, 1] });
    },
  );

  testIf(/^(TypeORM|MikroORM)/.test(library))(
    'a hook that fails before COMMIT or ROLLBACK leaves no row, and no doubt',
    async () => {
      const failures = noticesOf(mux, 'error');
      const failOnce = (name) =>
        database.subscribe({ [name]: jest.fn().mockImplementationOnce(throwing(boom)) });
      failOnce('beforeTransactionCommit');
      await expect(request(() => add(1))).rejects.toBe(boom);
      failOnce('beforeTransactionRollback');
      await expect(request(() => add(2).then(throwing(new Error('The work failed.'))))).rejects.toThrow(
        'The work failed.',
      );
      await request(() => add(3));
      expect(failures).toMatchObject([{ error: boom, handlerName: 'before-rollback hook' }]);
      expect(await outcome()).toEqual(both([3]));
    },
  );

  testIf(library.startsWith('Sequelize'))(
    'the after-commit hooks of a failed nested unit do not run',
    async () => {
      const save = (n) =>
        run(`insert into items values (${n})`).then(() =>
          currentTransaction().afterCommit(() => publish(new Ping(n))),
        );
      await request(async () => {
        await unitOfWork(() =>
          save(1)
            .then(() => unitOfWork(() => save(2)))
            .then(throwing(boom)),
        ).catch(ignore);
        await unitOfWork(() => save(3));
      });
      expect(await outcome()).toEqual(both([3]));
    },
  );

  testIf(/^(Drizzle|Knex|TypeORM)/.test(library) && kind !== 'SQLite')(
    "nested units and the library's own savepoints can contain each other",
    async () => {
      await request(async (tx) => {
        await tx.transaction(() => unitOfWork(() => add(1)));
        for (const inner of [async () => {}, () => Promise.reject(boom)])
          await unitOfWork(() =>
            add(2)
              .then(() => tx.transaction(inner).catch(ignore))
              .then(throwing(boom)),
          ).catch(ignore);
      });
      expect(await outcome()).toEqual(both([1]));
    },
  );

  testIf(library.startsWith('postgres.js'))(
    'a returned array of queries runs in the transaction',
    async () => {
      const work =
        (...numbers) =>
        (tx) =>
          numbers.map((n) => (publish(new Ping(n)), tx`insert into items values (${n})`));
      await request(work(1, 2));
      await expect(request(work(3, 3))).rejects.toMatchObject({ code: '23505' });
      expect(await outcome()).toEqual(both([1, 2]));
    },
  );
});
