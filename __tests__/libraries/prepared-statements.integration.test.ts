import { expect, test } from '@jest/globals';
import { useServices } from '../outbox/services.js';
import { harness, Placed, startBoss } from '../outbox/setup.js';
import { throwing } from '../support/observe.js';
import { databases } from './databases.js';

const { newDatabase, onCleanup } = useServices();
const boom = new Error('boom');
const PREPARED_INSERTS =
  "select count(*)::int as count from pg_prepared_statements where statement ~ 'INSERT INTO pgboss[.]job'";

test.each(Object.keys(databases))(
  'with preparedStatements, events share the fate of a transaction of %s, and only pg and postgres.js prepare',
  async (name) => {
    const url = await newDatabase();
    const database = await databases[name](url, 1);
    onCleanup(() => database.close());
    const boss = await startBoss(database, name.startsWith('PGlite') ? {} : { connectionString: url });
    onCleanup(() => boss.stop());
    const { join, transact, commit, outbox, settled, stopAll } = harness(
      { transaction: database.create() },
      boss,
      {
        preparedStatements: true,
      },
    );
    onCleanup(stopAll);
    const { got } = await join('mail');
    await expect(transact((tx) => outbox.add([new Placed(0)], tx).then(throwing(boom)))).rejects.toBe(boom);
    for (const n of [1, 2]) await commit(new Placed(n));
    await settled('mail');
    const [{ count }] = await transact((tx) => database.run(tx, PREPARED_INSERTS));
    expect({ got: got.sort(), preparedInserts: count }).toEqual({
      got: [1, 2],
      preparedInserts: /^(pg|postgres\.js) /.test(name) ? 1 : 0,
    });
  },
);
