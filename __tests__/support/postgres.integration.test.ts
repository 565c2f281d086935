import { expect, test } from '@jest/globals';
import pg from 'pg';
import { startPostgres } from './postgres.js';

async function connect(url) {
  const errors = [];
  const client = new pg.Client(url).on('error', (error) => errors.push(error.code));
  await client.connect();
  return { client, errors };
}

test('stop lets a connection that is still open finish and close', async () => {
  const postgres = await startPostgres();
  const { client, errors } = await connect(postgres.url);
  const finish = async () => {
    // Answers only once `stop` has had its first look at the connections.
    await client.query(`do $$ begin
      while not exists (select from pg_stat_activity where application_name = 'stop' and query <> '') loop
        perform pg_sleep(0.01), pg_stat_clear_snapshot();
      end loop;
    end $$`);
    await client.end();
  };
  await Promise.all([finish(), postgres.stop()]);
  expect(errors).toEqual([]);
  await expect(connect(postgres.url)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});
