import { createServer } from 'node:http';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import pg from 'pg';
import { useServices } from '../outbox/services.js';
import { serving } from '../support/http.js';
import { pages, preludeOf, samplesOf } from '../support/manual.js';
import { natsBinary, NO_NATS, startNats } from '../support/nats.js';
import { run } from '../support/process.js';
import { hasRabbitMq, RABBITMQ_REMEDY, startRabbitMq } from '../support/rabbitmq.js';
import { describeIf, hasNode } from '../support/skip.js';
import { programOf, SAMPLE_FOLDER } from './page-program.js';

// The package tests run these against the packed package.
const RUN_ELSEWHERE = ['README.md', 'docs/tutorial.md', 'docs/testing.md'];

/** A text from each sample that cannot run here. Such a sample is still compiled. */
const CANNOT_RUN = [
  'for await (const event of mux.stream(', // it never ends
  'for await (const tick of sources.stream(', // it never ends
  "from 'vitest'", // it needs Vitest's runner
  'checkContracts(', // it writes a file, which it refuses to do under CI
  ...(hasNode(22, "The manual's sample of MikroORM") ? [] : ["from '@mikro-orm/"]),
];

const TABLES = `
  create table orders (id text);
  create table invoices (id text);
  create table shipments (order_id text);
  create table stock (n int);
  create table items (n int primary key);`;

// What the samples declare, but leave to the reader.
const BEFORE = `globalThis.publishToBroker = async () => {};`;

// Some mistakes show only once an event passes through all that the page has set up.
const AFTER = `
  if (globalThis.bus && globalThis.registry) {
    await bus.start();
    await bus.unitOfWork(() => publish(new OrderPlaced('last')));
    await bus.outbox.idle({ signal: AbortSignal.timeout(60_000) });
  }
  for (const shutDown of process.listeners('SIGTERM')) await shutDown();
  await globalThis.bus?.close();
  await globalThis.mux?.drain();
  setImmediate(() => process.exit()); // after any warning is printed; the samples leave their pools open`;

const { newDatabase, onCleanup } = useServices();

/** Runs samples in a process and a database of their own. `addresses` replaces those of the other servers. */
async function runSamples(prelude, samples, addresses = {}) {
  const url = new URL(await newDatabase());
  const client = new pg.Client(url.href);
  await client.connect();
  await client.query(TABLES).finally(() => client.end());
  const web = createServer((request, response) => request.resume().on('end', () => response.end()));
  return serving(web, async (origin) => {
    const own = { 'postgres://localhost/shop': url.href, 'https://example.com': origin, ...addresses };
    const [first, ...rest] = [BEFORE + prelude, ...samples, AFTER].map((code) =>
      Object.entries(own).reduce((text, [from, to]) => text.replaceAll(from, to), code),
    );
    // No sample may reach a server that this test has not started.
    expect([first, ...rest].join().match(/\w+:\/\/(?!(\w+:\w+@)?127\.0\.0\.1:)\S*/g)).toBeNull();
    const { code, stderr } = await run(process.execPath, ['--input-type=module'], {
      cwd: SAMPLE_FOLDER,
      input: await programOf(first, rest),
      env: {
        PGHOST: url.hostname,
        PGPORT: url.port,
        PGUSER: url.username,
        PGPASSWORD: url.password,
        PGDATABASE: url.pathname.slice(1),
      },
    });
    return { code, stderr };
  });
}

const ownSamples = (page) => samplesOf(page).flatMap(({ from, code }) => (from ? [] : code));
const runnable = (page) => ownSamples(page).filter((code) => !CANNOT_RUN.some((text) => code.includes(text)));

function runPage(page, addresses?) {
  const prelude = preludeOf(page);
  const samples = runnable(page).filter((code) => code !== prelude);
  return runSamples(prelude, samples, addresses);
}

const QUIET = { code: 0, stderr: '' };
const withSamples = pages.filter((page) => !RUN_ELSEWHERE.includes(page) && runnable(page).length > 0);
const needsBroker = (page) => ownSamples(page).some((code) => /(nats|amqp):\/\//.test(code));

test.each(withSamples.filter((page) => !needsBroker(page)))(
  '%s: the samples run in order, with no warning',
  async (page) => expect(await runPage(page)).toEqual(QUIET),
);

describeIf(natsBinary && hasRabbitMq, `${NO_NATS} ${RABBITMQ_REMEDY}`)('with brokers', () => {
  let rabbit;
  beforeAll(async () => void (rabbit = await startRabbitMq()));
  afterAll(() => rabbit?.stop());

  test.each(withSamples.filter(needsBroker))(
    '%s: the samples run in order, with no warning',
    async (page) => {
      const nats = await startNats();
      onCleanup(() => nats.stop());
      const connection = await connect({ servers: nats.url });
      await (await jetstreamManager(connection)).streams.add({ name: 'orders', subjects: ['orders.>'] });
      await connection.close();
      const addresses = { 'nats://localhost': nats.url, 'amqp://localhost': rabbit.url };
      expect(await runPage(page, addresses)).toEqual(QUIET);
    },
  );
});

test('each exemption names exactly one sample', () => {
  const all = pages.filter((page) => !RUN_ELSEWHERE.includes(page)).flatMap(ownSamples);
  expect(CANNOT_RUN.filter((text) => all.filter((code) => code.includes(text)).length !== 1)).toEqual([]);
});

test.each([
  ['a warning', `bus.group('mail').on(class Unknown {}, () => {});`, 'TYPEMUX_UNREGISTERED'],
  ['a handler that fails', `bus.afterCommit.on(OrderPlaced, () => JSON.parse('{'));`, 'SyntaxError'],
  ['a name that is registered twice', `registry.add(class Twin {}, { type: 'shop.order.placed' });`, 'Twin'],
])('%s in a sample is noticed', async (_, sample, text) => {
  expect((await runSamples(preludeOf('docs/bus.md'), [sample])).stderr).toContain(text);
});
