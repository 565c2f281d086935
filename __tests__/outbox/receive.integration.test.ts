import { describe, expect, test } from '@jest/globals';
import { envelopeOf, EventRegistry, toHttp } from 'typemux/cloudevents';
import { createOutbox } from 'typemux/outbox';
import { until } from '../support/async.js';
import { drivers } from '../support/drivers.js';
import { read } from '../support/manual.js';
import { useServices } from './services.js';
import { harness, newRegistry, Placed, remote, startBoss } from './setup.js';

const { startService, onCleanup } = useServices();
const counts = (stored, duplicates = 0, unwanted = 0) => ({ stored, duplicates, unwanted });

test('it takes one event or a list, as objects, text, bytes or an HTTP request in any mode', async () => {
  const { outbox, join } = await startService();
  const { got } = await join('mail');
  const registry = new EventRegistry({ source: '/orders' }).add(Placed, { type: 'placed' });
  const inputs = [
    remote(0),
    `\uFEFF${JSON.stringify(remote(1))}`,
    Buffer.from(JSON.stringify(remote(2))),
    [remote(3), JSON.stringify(remote(4))],
    Buffer.from(JSON.stringify([remote(5), remote(6)])),
    ...['structured', 'binary', 'batch'].map((mode, i) =>
      toHttp(registry, new Placed(7 + i, new Date(0)), 'http://127.0.0.1/', { mode }),
    ),
    [],
  ];
  const stored = [];
  for (const input of inputs) stored.push((await outbox.receive(input)).stored);
  await outbox.idle();
  expect({ stored, got: got.sort() }).toEqual({
    stored: [1, 1, 1, 2, 2, 1, 1, 1, 0],
    got: [...Array(10).keys()],
  });
});

describe('a body in binary mode has the limit that fromHttp gives it', () => {
  const LIMIT = 2 ** 20;
  const post = (contentType, body) => {
    const attributes = Object.entries(remote(body.length)).filter(([name]) => name !== 'data');
    const headers = Object.fromEntries(attributes.map(([name, value]) => [`ce-${name}`, value]));
    if (contentType) headers['content-type'] = contentType;
    return new Request('http://127.0.0.1/', { method: 'POST', headers, body });
  };
  const text = (size, letter) => Buffer.from(`"${letter.repeat(size - 2)}"`, 'latin1');

  test.each([
    ['image/png', (size) => Buffer.alloc(size), 0],
    ['application/json', (size) => text(size, 'a'), 2],
    ['application/json; charset=iso-8859-1', (size) => text(size, 'é'), 2],
    [undefined, (size) => text(size, 'a'), 2],
  ])('with the content type %s', async (contentType, bodyOf, quotes) => {
    const registry = newRegistry({ decode: (data) => new Placed(data.length + quotes) });
    const { outbox, join } = await startService({ registry });
    const { got } = await join('mail');
    for (const size of [800_000, LIMIT]) await outbox.receive(post(contentType, bodyOf(size)));
    await expect(outbox.receive(post(contentType, bodyOf(LIMIT + 1)))).rejects.toThrow(/maxEventBytes/);
    await outbox.idle();
    expect(new Set(got)).toEqual(new Set([800_000, LIMIT]));
  });
});

test('a source and id is taken once, under concurrent calls in any order, and for seven days', async () => {
  const { outbox, join, rows, url } = await startService();
  const { got } = await join('mail');
  const events = [...Array(50).keys()].map((n) => remote(n));
  const results = await Promise.all(
    [0, 1, 2, 3].map((i) => outbox.receive(i % 2 ? [...events, events[0]] : events.toReversed())),
  );
  expect(results.reduce((sum, { stored }) => sum + stored, 0)).toBe(50);
  expect(
    await outbox.receive([remote(0), remote(0, { source: '/other' }), remote(1, { type: 'unknown' })]),
  ).toEqual(counts(1, 1, 1));
  await outbox.idle();
  expect(got).toHaveLength(51);

  for (const [age, expected] of [
    ['167 hours', counts(0, 1)],
    ['169 hours', counts(1)],
  ]) {
    await rows(`update typemux.received set received_on = now() - interval '${age}'`);
    const restarted = await startService({ url });
    await restarted.outbox.receive(remote(age));
    expect(await restarted.outbox.receive(remote(0))).toEqual(expected);
  }
});

test('text with half of a surrogate pair arrives as it was', async () => {
  const { outbox, join } = await startService();
  const { got } = await join('mail');
  await outbox.receive(JSON.stringify(remote(0)).replace('"n":0', '"n":"😀\ud83d"'));
  await outbox.idle();
  expect(got).toEqual(['😀\ud83d']);
});

test('bad data and a newer version become dead letters, and block only their own key', async () => {
  const { outbox, join, untilDead } = await startService();
  const { got } = await join('mail', { ordered: true, retries: 0 });
  const bad = [
    JSON.stringify(remote(0, { partitionkey: 'a' })).replace('"n":0', '"n":1e999'),
    JSON.stringify(remote(1, { dataversion: 2 })),
    JSON.stringify(remote(2, { data: undefined, data_base64: '*' })),
  ];
  await outbox.receive([...bad, remote(3, { partitionkey: 'a' }), remote(4, { partitionkey: 'b' })]);
  await untilDead('mail', 3);
  await outbox.idle();
  const letters = await outbox.deadLetters('mail');
  expect({ got, deadLetters: letters.map(({ event }) => event) }).toEqual({ got: [4], deadLetters: bad });
  await outbox.discard('mail', [letters[0].id]);
  await until(() => got.includes(3));
});

test.each([
  ['no JSON', 'hello', 'INVALID_EVENT', /not valid JSON/],
  ['no id', [remote(1), remote(2, { id: undefined })], 'INVALID_EVENT', /At index 1 .*"id" is missing/],
  ['a large event', remote(1, { data: 'x'.repeat(500) }), 'TOO_LARGE', /maxEventBytes/],
  ['a long list', [1, 2, 3].map((n) => remote(n)), 'TOO_LARGE', /maxBatchLength/],
  ['deep data', remote(1, { data: [[[[]]]] }), 'TOO_LARGE', /maxDepth/],
  [
    'deep data in binary mode',
    toHttp(newRegistry(), new Placed([[[]]]), 'http://127.0.0.1/', { mode: 'binary' }),
    'TOO_LARGE',
    /maxDepth/,
  ],
])('%s is refused, and nothing is stored', async (_, input, code, message) => {
  const registry = new EventRegistry({
    source: '/shop',
    maxEventBytes: 400,
    maxBatchLength: 2,
    maxDepth: 3,
  }).add(Placed, { type: 'placed' });
  const { outbox, declare, stats } = await startService({ registry });
  await declare('mail');
  await expect(outbox.receive(input)).rejects.toMatchObject({
    code: `TYPEMUX_${code}`,
    message: expect.stringMatching(message),
  });
  expect((await stats('mail')).backlog).toBe(0);
});

test.each([
  ['order 1', 'order 1'],
  ['a\nb', expect.stringMatching(/^[\w-]{43}$/)],
])('the key %j of a local event travels as partitionkey', async (key, partitionkey) => {
  const { join, commit, outbox } = await startService({ keyOf: () => key });
  const seen = [];
  await join('mail', { ordered: true }, (event) => seen.push(envelopeOf(event).extensions));
  await commit(new Placed(1));
  await outbox.idle();
  expect(seen).toEqual([{ partitionkey }]);
});

test('the rows are those of the golden file', async () => {
  const golden = JSON.parse(read('__tests__/outbox/golden/v1-received.json'));
  const { outbox, declare, rows } = await startService();
  await declare('mail', { ordered: true });
  await outbox.receive(golden.job.data.event);
  expect(await rows('select mark from typemux.received')).toEqual([golden.received]);
  expect(await rows('select name, data, singleton_key from pgboss.job')).toEqual([golden.job]);
});

test('on PGlite it needs a transaction function, and says so', async () => {
  const database = drivers.PGlite();
  const boss = await startBoss(database);
  const { outbox, join, stopAll } = harness(database, boss, { transaction: database.transaction });
  onCleanup(() =>
    stopAll()
      .then(() => boss.stop())
      .then(() => database.close()),
  );
  const { got } = await join('mail');
  await expect(createOutbox({ boss, registry: newRegistry() }).receive(remote(1))).rejects.toThrow(
    /Pass transaction to createOutbox/,
  );
  expect(await outbox.receive([remote(1), remote(1)])).toEqual(counts(1, 1));
  await outbox.idle();
  expect(got).toEqual([1]);
});
