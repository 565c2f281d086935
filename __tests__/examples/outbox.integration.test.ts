import { expect, test } from '@jest/globals';
import { scriptOutput } from '../support/process.js';
import { startPostgres } from '../support/postgres.js';

const demo = (DATABASE_URL) => scriptOutput('demo:outbox', [], { DATABASE_URL });
const story =
  'committed: order 42\nkilled by SIGKILL; restarting\ndelivered: mail for order 42\nexited with code 0\n';

test('npm run demo:outbox delivers after a kill, with no server', async () => {
  expect(await demo('')).toBe(`database: PGlite on disk\n${story}`);
});

test('it does the same on PostgreSQL', async () => {
  const postgres = await startPostgres();
  expect(await demo(postgres.url).finally(() => postgres.stop())).toBe(`database: PostgreSQL\n${story}`);
});
