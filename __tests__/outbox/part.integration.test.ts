import { afterAll, beforeAll } from '@jest/globals';
import { drivers } from '../support/drivers.js';
import { partContract } from '../support/part-contract.js';
import { harness, Placed, startBoss } from './setup.js';

let database, boss;
let groups = 0;
beforeAll(async () => {
  database = drivers.PGlite();
  boss = await startBoss(database);
});
afterAll(() => boss.stop().then(() => database.close()));

async function attach(mux, handle) {
  const [{ outbox, commit, stats }, group] = [harness(database, boss), `group${++groups}`];
  mux.on(Placed, handle);
  await outbox.consume(group, mux, { retries: 0, concurrency: 1 });
  return { send: commit, kept: async () => (await stats(group)).backlog };
}

partContract('a consumer', attach, Placed);
