import { expect, test } from '@jest/globals';
import { unitOfWork } from 'typemux';
import { prismaTransaction } from 'typemux/transactions';
import { read } from '../support/manual.js';
import { throwing } from '../support/observe.js';
import { combinations } from './databases.js';
import { describeEachCombination } from './each-combination.js';

// What the databases page claims, beyond its guarantees.

test('the table has exactly the combinations that the tests run', () => {
  const [table] = /^\| Library .*?\n\n/ms.exec(read('docs/databases.md'));
  const cellsOf = (line) =>
    line
      .split('|')
      .slice(1, -1)
      .map((cell) => cell.trim());
  const [[, ...kinds], , ...rows] = table.trim().split('\n').map(cellsOf);
  const claimed = rows.flatMap(([library, ...cells]) =>
    cells.flatMap((cell, i) =>
      cell ? cell.split(', ').map((driver) => `${library} on ${kinds[i]} over ${driver}`) : [],
    ),
  );
  expect(claimed).toEqual(combinations.map(({ name }) => name));
});

describeEachCombination(
  ({ library }, open) => {
    const boom = new Error('boom');
    const insert = (n) => `insert into items values (${n})`;
    const failing = (transaction, work) =>
      expect(unitOfWork((tx) => work(tx).then(throwing(boom)), { transaction })).rejects.toBe(boom);

    if (library.startsWith('MikroORM')) {
      test('a fork escapes the transaction, unless it keeps the context', async () => {
        const { db, create, takeRows, Account } = await open();
        const save = (em, id) => em.persist(em.create(Account, { id, balance: 1 })).flush();
        await failing(create(), () => save(db.fork(), 1));
        await failing(create(), (tx) => save(tx.fork(), 2));
        await failing(create(), (tx) => save(tx.fork({ keepTransactionContext: true }), 3));
        expect(await takeRows()).toEqual([1, 2]);
      });
      return;
    }

    test("a write through the library's own object escapes the transaction", async () => {
      const { db, create, run, takeRows } = await open();
      await failing(create(), (tx) => run(tx, insert(1)).then(() => run(db, insert(2))));
      expect(await takeRows()).toEqual([2]);
    });

    if (!library.startsWith('Prisma')) return;

    test('an extension that starts a transaction for each query escapes, and set_config through tx does not', async () => {
      const { db, create, takeRows } = await open();
      const setTenant = (client) => client.$executeRaw`select set_config('app.tenant', 'a', true)`;
      const $allOperations = async ({ args, query }) =>
        (await db.$transaction([setTenant(db), query(args)]))[1];
      const extended = db.$extends({ query: { $allModels: { $allOperations } } });
      await failing(prismaTransaction(extended), (tx) => tx.item.create({ data: { n: 1 } }));
      await failing(create(), (tx) => setTenant(tx).then(() => tx.item.create({ data: { n: 2 } })));
      expect(await takeRows()).toEqual([1]);
    });
  },
  ({ library, database }) =>
    database === 'PostgreSQL' && /^(pg|Knex|Prisma|TypeORM|MikroORM|Sequelize)/.test(library),
);
