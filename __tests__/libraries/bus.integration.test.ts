import { expect, test } from '@jest/globals';
import { publish, unitOfWork, withPublisher } from 'typemux';
import { Booked, everywhere, fail, ignore, Placed, useBuses } from '../bus/setup.js';
import { databases } from './databases.js';
import { describeEachCombination } from './each-combination.js';

const { newBus, newDatabase, newWatchedBus, onCleanup } = useBuses();

test.each(Object.keys(databases).filter((name) => !name.startsWith('PGlite')))(
  "start finds the outbox's database through %s, and the pool's size if the library shows it",
  async (name) => {
    const url = await newDatabase();
    const database = await databases[name](url, 3);
    onCleanup(() => database.close());
    const startWith = async (concurrency) => {
      const { bus } = await newBus({ url, transaction: database.create() });
      bus.group('mail', { inbox: true, concurrency }).on(Placed, ignore);
      return bus.start().then(
        () => 'started',
        ({ message }) => message,
      );
    };
    expect([await startWith(2), await startWith(3)]).toEqual([
      'started',
      /^(Kysely|Prisma|MikroORM)/.test(name)
        ? 'started'
        : expect.stringContaining('The pool has 3 connections'),
    ]);
  },
);

describeEachCombination(
  (_, open) => {
    test("in a bus's scope, its events are stored after the commit, also from a hand-written function", async () => {
      const [database, { bus, outcome }] = [await open(), await newWatchedBus()];
      await bus.start();
      const write = (n) => (tx) =>
        database.run(tx, `insert into items values (${n})`).then(() => publish(new Booked(n)));
      const transaction = database.create();
      await withPublisher(bus, async () => {
        await unitOfWork(write(1), { transaction });
        await unitOfWork((tx) => write(2)(tx).then(fail), { transaction }).catch(ignore);
        await unitOfWork(write(3), { transaction: (body) => database.db.transaction(body) });
      });
      expect({ ...(await outcome()), rows: await database.takeRows() }).toEqual({
        ...everywhere(1, 3),
        rows: [1, 3],
      });
    });
  },
  ({ library, database, driver }) =>
    /^(Knex|TypeORM 1)/.test(library) && database !== 'PostgreSQL' && driver !== 'PGlite',
);
