import { describe, expect, test } from '@jest/globals';
import { until } from '../support/async.js';
import { useServices } from './services.js';
import { newRegistry, Placed } from './setup.js';

const { startService, startInTwoSchemas } = useServices();

test.each([false, true])(
  'a producer stores after a newer pg-boss has migrated the schema (sharing a pool of one: %s)',
  async (shares) => {
    const { url, declare, rows, stats } = await startService();
    await declare('mail');
    await rows('update pgboss.version set version = version + 3');
    const { commit } = await startService({
      url,
      max: 1,
      ...(shares && { bossOptions: { connectionString: undefined } }),
    });
    for (const n of [1, 2, 3]) await commit(new Placed(n));
    expect((await stats('mail')).backlog).toBe(3);
  },
);

describe('two pg-boss schemas in one database', () => {
  test("keep their marks apart, and do not prune each other's", async () => {
    const [a, b] = await startInTwoSchemas();
    const consumers = [await a.join('mail', { inbox: a.inbox }), await b.join('mail', { inbox: b.inbox })];
    const event = new Placed(1);
    await a.transaction((tx) =>
      a.outbox.add([event, event], tx).then(() => b.outbox.add([event, event], tx)),
    );
    await Promise.all([a.outbox.idle(), b.outbox.idle()]);
    expect(consumers.map(({ got }) => got)).toEqual([[1], [1]]);

    await a.rows(`update typemux.inbox set done_on = now() - interval '1 day'`);
    await b.join('mail', { inbox: { ...b.inbox, keepSeconds: 1 } });
    const queues = async () =>
      (await a.rows("select queue from typemux.inbox where queue like '%/mail'")).map(({ queue }) => queue);
    await until(async () => (await queues()).length < 2);
    expect(await queues()).toEqual(['typemux/mail']);
  });

  test('a schema option that is wrong is refused', async () => {
    const [a] = await startInTwoSchemas();
    const wrong = await startService({ url: a.url, bossOptions: { schema: 'a' }, schema: '"B-b"' });
    await expect(wrong.join('mail')).rejects.toThrow(/same schema as PgBoss/);
    const { createOutbox } = await import('typemux/outbox');
    expect(() => createOutbox({ boss: a.boss, registry: newRegistry(), schema: 'a; drop table x' })).toThrow(
      /name of pg-boss's schema/,
    );
  });
});

test('a role that owns the schema typemux starts an inbox, and one that does not is told how', async () => {
  const owner = await startService();
  await owner.rows(`create role service login password 'secret'; grant usage on schema pgboss to service;
    grant select, insert, update, delete on all tables in schema pgboss to service`);
  const { join, inbox, commit, outbox } = await startService({
    url: owner.url.replace('postgres:password', 'service:secret'),
    bossOptions: { migrate: false },
  });
  await expect(join('mail', { inbox })).rejects.toThrow(/create schema typemux authorization/);
  await owner.rows('create schema typemux authorization service');
  const { got } = await join('mail', { inbox });
  await commit(new Placed(1));
  await outbox.idle();
  expect(got).toEqual([1]);
});
