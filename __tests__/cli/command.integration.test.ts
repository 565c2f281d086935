import { expect, test } from '@jest/globals';
import { TypeMux } from 'typemux';
import { useServices } from '../outbox/services.js';
import { Booked, Placed } from '../outbox/setup.js';
import { useCommand } from './setup.js';

const { startService, newDatabase } = useServices();
const command = useCommand('command');

/** The group `mail` has two dead Placed and one dead Booked. */
async function withDeadLetters(options?) {
  const service = await startService(options);
  const mux = new TypeMux();
  const fail = () =>
    Promise.reject(new Error('no\u001b[2J\u009b\u202e\nway to postgres://app:hunter2@db/shop'));
  mux.on(Booked, fail);
  const { stop } = await service.join('mail', { retries: 0 }, fail, mux);
  await service.commit(new Placed(1, '\u009b'), new Placed(2), new Booked(3));
  await service.untilDead('mail', 3).then(stop);
  const ids = (await service.outbox.deadLetters('mail')).map(({ id }) => id);
  return { ...service, ids, typemux: (args, input?) => command(service.url, args, input) };
}

test('stats prints a table or JSON, and --check fails on dead letters or an old backlog', async () => {
  const { typemux, declare, commit, rows, outbox, ids } = await withDeadLetters();
  await declare('a-longer-name');
  await commit(new Placed(4));
  await rows("update pgboss.job set created_on = now() - interval '150 s'");
  expect((await typemux('stats')).stdout.split('\n')).toEqual([
    'GROUP          BACKLOG  DEAD LETTERS  OLDEST',
    'a-longer-name        1             0  2m',
    'mail                 1             3  2m',
    '',
  ]);
  const checked = await typemux('stats --check --json');
  expect({
    code: checked.code,
    stderr: checked.stderr,
    deadLetters: JSON.parse(checked.stdout).mail.deadLetters,
  }).toEqual({ code: 1, stderr: 'mail has dead letters\n', deadLetters: 3 });
  await outbox.discard('mail', ids);
  expect({
    check: (await typemux('stats --check')).code,
    checkWithMaxAge: (await typemux('stats --check --max-age 60')).code,
  }).toEqual({ check: 0, checkWithMaxAge: 1 });
});

test('dead-letters lists them or shows one, with control characters escaped and no password', async () => {
  const { typemux, ids } = await withDeadLetters();
  const outputs = await Promise.all(
    ['', ` ${ids[0]}`, ' --type booked --json', ` ${ids[0]} --json`].map((args) =>
      typemux(`dead-letters mail${args}`),
    ),
  );
  const [table, one, booked, json] = outputs.map(({ stdout }) => stdout);
  expect(table.split('\n')).toHaveLength(5);
  expect(table).toMatch(
    new RegExp(`^ID +TYPE +AGE +ATTEMPTS +CAUSE\\n${ids[0]}  placed  \\d+s +1  no\\\\u001b`),
  );
  expect(one).toMatch(/"data":\{"n":1,.*\n\s+at /s);
  expect({
    booked: JSON.parse(booked),
    details: JSON.parse(JSON.parse(json).event).data.details,
  }).toMatchObject({ booked: [{ id: ids[2], attempts: 1 }], details: '\u009b' });
  expect([table, one, booked, json].join('').replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]|hunter2/u);
});

test('retry and discard take ids, a type or all, and a bulk discard asks first', async () => {
  const { typemux, ids, stats } = await withDeadLetters();
  expect(await typemux('discard mail --all', 'n\n')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Delete 3 dead letters'),
  });
  expect((await typemux('discard mail --type placed')).code).toBe(1);
  expect((await typemux('discard mail --type booked', 'y\n')).stdout).toBe('1 discarded\n');
  expect(await typemux(`retry mail ${ids[0]} ${ids[2]}`)).toEqual({
    code: 1,
    stdout: '1 retried\n',
    stderr: '1 of the IDs are not dead letters of mail.\n',
  });
  expect(JSON.parse((await typemux('discard mail --all --yes --json')).stdout)).toEqual({ discarded: 1 });
  expect(await stats('mail')).toMatchObject({ backlog: 1, deadLetters: 0 });
});

test('it never migrates: not an empty database, nor an older or newer schema', async () => {
  const url = await newDatabase();
  expect(await command(url, 'stats')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('no pg-boss schema named pgboss'),
  });
  const { typemux, rows } = await withDeadLetters({ url, bossOptions: { schema: 'jobs' } });
  const [{ version }] = await rows('update jobs.version set version = version - 1 returning version');
  expect((await typemux('stats --schema jobs')).stderr).toMatch(/older pg-boss/);
  await rows('update jobs.version set version = version + 2');
  expect((await typemux('retry mail --all --schema jobs')).stdout).toBe('3 retried\n');
  expect(await rows("select version, to_regnamespace('pgboss') as created from jobs.version")).toEqual([
    { version: version + 2, created: null },
  ]);
});

test('wrong input gets one line with the remedy, and never the password', async () => {
  const { url } = await startService();
  const secret = url.replace(':password@', ':hunter2@');
  const cases = {
    [`stats --url ${secret}`]: /authentication failed/,
    [`stats ${secret}`]: /Pass the database as --url/,
    [`dead-letters ${secret}`]: /name of a group/,
    [`stats --${secret}`]: /Unknown option/,
    'stats --url host=db': /must be a URL/,
    'stats --schema a;b': /--schema must be/,
    'stats --all': /no option --all/,
    'retry mail': /exactly one of/,
    'retry mail 7': /is a UUID/,
    'retry mial --all': /no group mial/,
    frobnicate: /one of: stats, dead-letters/,
  };
  for (const [args, message] of Object.entries(cases)) {
    const { code, stdout, stderr } = await command(url, args);
    expect({ args, code, stdout, stderr }).toEqual({
      args,
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(message),
    });
    expect(stderr).not.toMatch(/hunter2|\n\s+at /);
  }
  expect((await command('', 'stats')).stderr).toMatch(/Set DATABASE_URL/);
});
