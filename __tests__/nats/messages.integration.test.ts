import { once } from 'node:events';
import { createConnection } from 'node:net';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { envelopeOf } from 'typemux/cloudevents';
import { remote } from '../outbox/setup.js';
import { until } from '../support/async.js';
import { read } from '../support/manual.js';
import { describeWithNats, range, useBroker } from './setup.js';

const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const event = (n, changes?) => JSON.stringify(remote(n, changes));

const anyText = fc.string({
  unit: fc.oneof(
    fc.constantFrom(...'\0\r\n\t :%"\\é日ő\ud800'),
    fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }),
  ),
});
const anyBytes = fc.oneof(
  anyText.map((text) => Buffer.from(text)),
  fc.uint8Array(),
);
const attribute = fc.constantFrom(
  'specversion',
  'id',
  'source',
  'type',
  'time',
  'subject',
  'partitionkey',
  'datadates',
  'datavalues',
  'datacontenttype',
  'traceparent',
  'tenantid',
  '__proto__',
);
const bodies = fc.oneof(
  anyBytes,
  anyText.map((text) => Buffer.from(`\uFEFF${text}`, 'utf16le')),
  fc.json(),
  fc
    .dictionary(attribute, fc.oneof(anyText, fc.jsonValue()), { maxKeys: 2 })
    .map((changes) => event(-1, changes)),
  fc
    .tuple(fc.nat(90), anyBytes)
    .map(([at, inserted]) => bytes(event(-1).slice(0, at), inserted, event(-1).slice(at))),
  fc.constantFrom('', '['.repeat(100_000), event(-1, { type: 'x'.repeat(100_000) })),
);
const headerLines = fc.oneof(
  anyBytes,
  fc.tuple(anyBytes, anyBytes).map(([name, value]) => bytes(name, ': ', value)),
  fc.tuple(attribute, anyBytes).map(([name, value]) => bytes(`ce-${name}: `, value)),
  anyText.map((text) => `Typemux-Local-Groups: ${text}`),
  fc.constantFrom(
    'ce-specversion: 1.0\r\nce-id: 1\r\nce-source: /go\r\nce-type: placed',
    ...['utf-16le', 'latin1', 'none'].map((charset) => `Content-Type: application/json; charset=${charset}`),
  ),
);
const messages = fc.record({
  // These bytes would end the subject, or make it one that the server refuses.
  subject: anyBytes.map((name) =>
    bytes(
      'shop.x',
      name.filter((byte) => !' \t\r\n.'.includes(String.fromCharCode(byte))),
    ),
  ),
  status: fc.constantFrom('', '', ' 100 Idle Heartbeat', ' 404 No Messages', ' 409 Consumer Deleted', ' 503'),
  lines: fc.option(fc.array(headerLines, { maxLength: 4 }), { nil: undefined }),
  body: bodies,
});

describeWithNats('the messages that a NATS receiver reads', () => {
  const { broker, startBroker, service, put } = useBroker({ byDefault: false });
  const untilCopied = (one, count, seconds = 30) =>
    until(
      async () => (await one.rows(`select from typemux.receivers where position = ${count}`)).length > 0,
      {
        what: `${count} messages to be copied`,
        seconds,
      },
    );

  /** Publishes over a socket of its own, because the client refuses much that the server takes. Gives the stream's size. */
  async function publishRaw(list) {
    const socket = createConnection(Number(new URL(broker.server.url).port), '127.0.0.1');
    let replies = '';
    socket.on('data', (chunk) => (replies += chunk));
    await once(socket, 'connect');
    socket.write('CONNECT {"verbose":false,"headers":true}\r\nSUB stored 1\r\n');
    for (const { subject = 'shop.x', status = '', lines, body } of list) {
      const head = lines
        ? bytes(`NATS/1.0${status}\r\n`, ...lines.flatMap((line) => [line, '\r\n']), '\r\n')
        : bytes();
      const sizes = `${lines ? `${head.length} ` : ''}${head.length + Buffer.byteLength(body)}`;
      socket.write(bytes(lines ? 'HPUB ' : 'PUB ', subject, ` stored ${sizes}\r\n`, head, body, '\r\n'));
    }
    await until(() => replies.split('MSG stored').length > list.length).finally(() => socket.destroy());
    return (await broker.streams.info('shop')).state.messages;
  }

  test('no generated message blocks the stream, or harms the connection', async () => {
    await startBroker();
    const shipping = await service('/shipping');
    const { got } = await shipping.join('mail', { retries: 0 });
    const seed = Number(process.env.NATS_SEED ?? 1);
    const generated = fc.sample(messages, { numRuns: 1000, seed });
    const stored = await publishRaw(generated.flatMap((message, n) => [message, { body: event(n) }]));
    await shipping.receive({ acceptContext: ['tenantid'] });
    await untilCopied(shipping, stored, 90);
    await shipping.outbox.idle();
    expect({
      stored,
      missing: range(0, 1000).filter((n) => !got.includes(n)),
      otherErrors: shipping.errors.filter(({ name }) => name !== 'CloudEventError'),
      isClosed: shipping.connection.isClosed(),
    }).toEqual({ stored: 2000, missing: [], otherErrors: [], isClosed: false });
  }, 180_000);

  test('a message with a zero byte is kept whole as a dead letter', async () => {
    await startBroker();
    const shipping = await service('/shipping');
    const { got } = await shipping.join('mail');
    await publishRaw([
      { body: Uint8Array.of(8, 0) },
      { body: Buffer.from('\uFEFFa\0', 'utf16le') },
      { body: event(1) },
    ]);
    await shipping.receive();
    await shipping.untilDead('from-nats/shop', 2);
    await shipping.outbox.idle();
    const letters = await shipping.outbox.deadLetters('from-nats/shop');
    expect({ got, letters: letters.map((letter) => letter.event) }).toEqual({
      got: [1],
      letters: ['base64:CAA=', 'base64://5hAAAA'],
    });
  });

  test('an event arrives in both modes beside a header that the client cannot read, and keeps its letters', async () => {
    await startBroker();
    const [shipping, subjects] = [await service('/shipping'), {}];
    await shipping.join('mail', {}, (placed) => (subjects[placed.n] = envelopeOf(placed).subject));
    const binary = (id) => [
      'ce-specversion: 1.0',
      `ce-id: ${id}`,
      'ce-source: /go',
      'CE-Type: placed',
      'ce-subject: Győr: à',
    ];
    await publishRaw([
      { lines: ['Größe: 1'], body: event(1, { subject: 'plain' }) },
      { lines: ['Two words: a\nb', ...binary(2)], body: '{"n":2}' },
      { lines: binary(3), body: '{"n":3}' },
      { lines: [...binary(4).slice(0, -1), 'ce-subject: Győr'], body: '{"n":4}' },
    ]);
    await shipping.receive();
    await untilCopied(shipping, 4);
    await shipping.outbox.idle();
    expect({ subjects, errors: shipping.errors }).toEqual({
      subjects: { 1: 'plain', 2: 'Győr: à', 3: 'Győr: à', 4: 'Győr' },
      errors: [],
    });
  });

  test('in binary mode, the limit is that of the body', async () => {
    await startBroker();
    const shipping = await service('/shipping', { limits: { maxEventBytes: 1000 } });
    const { got } = await shipping.join('mail');
    await publishRaw(
      [1000, 1001].map((size) => ({
        lines: ['ce-specversion: 1.0', `ce-id: ${size}`, 'ce-source: /go', 'ce-type: placed'],
        body: `{"n":${size}}`.padEnd(size),
      })),
    );
    await shipping.receive();
    await shipping.untilDead('from-nats/shop', 1);
    await shipping.outbox.idle();
    expect(got).toEqual([1000]);
  });

  /** The pull requests that the broker gets from now on. */
  async function watchPulls() {
    const pulls = [];
    broker.connection.subscribe('$JS.API.CONSUMER.MSG.NEXT.>', {
      callback: (_, pull) => void pulls.push({ ...pull.json(), reply: pull.reply }),
    });
    await broker.connection.flush();
    return pulls;
  }

  test.each([
    ['no limit', {}, 500],
    ['max_request_batch: 100', { config: 'jetstream { limits { max_request_batch: 100 } }' }, 100],
    ['max_request_batch: 7', { config: 'jetstream { limits { max_request_batch: 7 } }' }, 7],
    ["the server's max_ack_pending", { config: 'jetstream { limits { max_ack_pending: 5 } }' }, 500],
    ['max_memory_store: 0', { config: 'jetstream { max_memory_store: 0, max_file_store: 1G }' }, 500],
    ["the stream's inactive_threshold", { stream: { consumer_limits: { inactive_threshold: 10e9 } } }, 500],
    ["the stream's max_ack_pending", { stream: { consumer_limits: { max_ack_pending: 5 } } }, 500],
  ])('under %s, a backlog is read in full batches and with no failure', async (_, settings, batch) => {
    await startBroker(settings);
    const shipping = await service('/shipping');
    await shipping.declare('mail');
    await publishRaw(range(0, 600).map((n) => ({ body: event(n) })));
    const pulls = await watchPulls();
    await shipping.receive();
    await untilCopied(shipping, 600);
    expect({
      backlog: (await shipping.stats('mail')).backlog,
      errors: shipping.errors,
      batches: pulls.map((pull) => pull.batch).filter((size) => size > 1),
    }).toEqual({
      backlog: 600,
      errors: [],
      batches: range(0, Math.ceil(600 / batch)).map((i) => Math.min(batch, 600 - i * batch)),
    });
  });

  test('a consumer that expires while the database is slow is replaced, with no failure', async () => {
    // Long enough that it does not expire before its first pull, also on a busy machine.
    await startBroker({ stream: { consumer_limits: { inactive_threshold: 4e9 } } });
    const shipping = await service('/shipping');
    const { got } = await shipping.join('mail');
    await shipping.receive();
    const consumers = async () => (await broker.streams.info('shop')).state.consumer_count;
    await until(consumers);
    await shipping.transaction(async (tx) => {
      await tx.query('lock table typemux.received');
      await put(1);
      await until(async () => (await consumers()) === 0);
    });
    await put(2);
    await until(() => got.length === 2);
    expect({ got: got.sort(), errors: shipping.errors }).toEqual({ got: [1, 2], errors: [] });
  });

  test("the replies come under the connection's inboxPrefix", async () => {
    await startBroker();
    const shipping = await service('/shipping', { connectOptions: { inboxPrefix: 'shipping' } });
    await shipping.declare('mail');
    const pulls = await watchPulls();
    await shipping.receive();
    await until(() => pulls.length > 0);
    expect(pulls[0].reply).toMatch(/^shipping\./);
  });

  test.each([
    ['300 of 1 MB', '', 300, 1_000_000],
    ['3 that are each larger than a fetch', 'max_payload: 8MB', 3, 6_000_000],
  ])(
    'after small messages, %s come a few at a time, and the connection stays up',
    async (_, config, count, size) => {
      await startBroker({ config });
      const shipping = await service('/shipping', { limits: { maxEventBytes: 2 ** 23 } });
      await shipping.declare('mail');
      await put(...range(0, 20));
      const data = { details: 'x'.repeat(size) };
      for (const n of range(20, 20 + count)) await broker.client.publish('shop.placed', event(n, { data }));
      await put(-1);
      const statuses = [];
      void (async () => {
        for await (const { type } of shipping.connection.status()) statuses.push(type);
      })();
      await shipping.receive();
      await untilCopied(shipping, 21 + count, 150);
      const [{ largest }] = await shipping.rows(
        `select max(count)::int as largest from (select count(*) from pgboss.job where pg_column_size(data) > 2000 group by created_on) as batches`,
      );
      expect({
        largest,
        backlog: (await shipping.stats('mail')).backlog,
        errors: shipping.errors,
        statuses,
      }).toEqual({
        largest: size < 2 ** 22 ? 4 : 1,
        backlog: 21 + count,
        errors: [],
        statuses: [],
      });
    },
    240_000,
  );

  /** The subjects that the manual lists for a receiver. */
  const permitting = (subjects) => ({
    config: `no_auth_user: admin
      authorization { users: [
        { user: admin, password: a }
        { user: shipping, password: s, permissions: { publish: ${JSON.stringify(subjects)}, subscribe: "_INBOX.>" } }
      ] }`,
  });
  const permissions = read('docs/nats.md')
    .match(/\$JS\.API\.[A-Z.]+<stream>[.>]*/g)
    .map((subject) => subject.replace('<stream>', 'shop'));
  const asShipping = { connectOptions: { user: 'shipping', pass: 's' } };

  test('the permissions that the manual lists are enough', async () => {
    await startBroker(permitting(permissions));
    const shipping = await service('/shipping', asShipping);
    await shipping.declare('mail');
    for (const n of [1, 2]) {
      await put(n);
      const receiver = await shipping.receive();
      await untilCopied(shipping, n).then(receiver.stop);
      await until(async () => (await broker.streams.info('shop')).state.consumer_count === 0, {
        seconds: 20,
      });
    }
    expect(shipping.errors).toEqual([]);
  });

  test('a receiver that may not pull says so', async () => {
    await startBroker(permitting(permissions.filter((subject) => !subject.includes('NEXT'))));
    const shipping = await service('/shipping', asShipping);
    await shipping.declare('mail');
    await put(1);
    await shipping.receive();
    await until(() => shipping.errors.length > 0);
    expect((await shipping.stats('from-nats/shop')).receiver.error).toContain('permission');
  });
});
