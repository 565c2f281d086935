import { expect, test } from '@jest/globals';
import { schedule, unitOfWork } from 'typemux';
import { useServices } from '../outbox/services.js';
import { harness, Placed, startBoss } from '../outbox/setup.js';
import { cancel, plan } from '../schedule/setup.js';
import { throwing } from '../support/observe.js';
import { databases } from './databases.js';

const { newDatabase, onCleanup } = useServices();
const boom = new Error('boom');

test.each(Object.keys(databases))(
  'scheduled events share the fate of a transaction of %s, on a pool of one',
  async (name) => {
    const url = await newDatabase();
    const database = await databases[name](url, 1);
    onCleanup(() => database.close());
    const boss = await startBoss(database, name.startsWith('PGlite') ? {} : { connectionString: url });
    onCleanup(() => boss.stop());
    const transaction = database.create();
    const { join, transact, outbox, stopAll } = harness({ transaction }, boss, { preparedStatements: true });
    onCleanup(stopAll);
    const rolledBack = (work) =>
      expect(unitOfWork(work, { transaction, beforeCommit: [outbox.add, throwing(boom)] })).rejects.toBe(
        boom,
      );

    await rolledBack(() => plan(0, 0));
    await transact(() => {
      [1, 2, 3].forEach((n) => plan(n, 0));
      schedule(new Placed(4), { at: new Date(0), key: "$1 ? :name '\0" });
    });
    await rolledBack(() => cancel(1));
    await transact(() => (cancel(2), plan(3, 3600)));
    const { got } = await join('mail');
    await outbox.idle();
    expect(got.sort()).toEqual([1, 4]);
  },
);
