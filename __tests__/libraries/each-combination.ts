import { afterAll, afterEach, beforeAll, beforeEach, describe, jest } from '@jest/globals';
import { hasMariaDb, MARIADB_REMEDY, startMariaDb } from '../support/mariadb.js';
import { startPostgres } from '../support/postgres.js';
import { describeIf } from '../support/skip.js';
import { runnable } from './databases.js';
import { openTestDatabase } from './test-database.js';

const kinds = {
  PostgreSQL: [describe, startPostgres],
  MariaDB: [describeIf(hasMariaDb, MARIADB_REMEDY), startMariaDb],
  SQLite: [describe, async () => undefined],
};

/**
 * Calls `defineTests(combination, open)` for each combination of library, database and driver. In a test, `open()`
 * gives a new test database, which is closed afterwards.
 */
export function describeEachCombination(defineTests, filter = (combination) => Boolean(combination)) {
  const combinations = runnable(filter);
  for (const [kind, [describeKind, start]] of Object.entries(kinds)) {
    const own = combinations.filter(({ database }) => database === kind);
    if (own.length === 0) continue;
    describeKind(kind, () => {
      let server;
      const opened = [];
      beforeAll(async () => void (server = await start()));
      // Sequelize prints each failed COMMIT and ROLLBACK.
      beforeEach(() => void jest.spyOn(console, 'warn').mockImplementation(() => {}));
      // Closing hangs if a test has leaked a connection.
      afterEach(() => Promise.all(opened.splice(0).map((database) => database.close())));
      afterAll(() => server?.stop());
      for (const combination of own) {
        const open = async () => opened[opened.push(await openTestDatabase(combination, server?.url)) - 1];
        describe(combination.name, () => defineTests(combination, open));
      }
    });
  }
}
