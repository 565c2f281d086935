import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test } from '@jest/globals';
import pg from 'pg';
import { useApp } from '../package/app.js';
import { until } from '../support/async.js';
import { freePort, startPostgres } from '../support/postgres.js';
import { output, root, run } from '../support/process.js';

const NEXT = 'node_modules/next/dist/bin/next';
const env = { NODE_ENV: 'production', NEXT_TELEMETRY_DISABLED: '1', DATABASE_URL: undefined };

const app = useApp();
const servers = [];
let postgres, pool;

beforeAll(async () => {
  // Turbopack follows no link out of the application.
  const packages = join(root, '__tests__/next/node_modules');
  cpSync(packages, join(app.cwd, 'node_modules'), { recursive: true, verbatimSymlinks: true });
  // The example's tsconfig.json leads to the library's source. Next.js writes its own, and checks the types with it.
  const filter = (path) => !path.endsWith('tsconfig.json');
  cpSync(join(root, 'examples/next'), app.cwd, { recursive: true, filter });
  // There is no database yet, and no URL of one.
  await output(process.execPath, [NEXT, 'build'], { cwd: app.cwd, env });

  postgres = await startPostgres();
  pool = new pg.Pool({ connectionString: postgres.url });
  // A second order with the same id fails at the COMMIT, when its event is already stored.
  await pool.query(`
    create table orders (id text unique deferrable initially deferred);
    create table reservations (id text check (id <> 'sold out'), tenant text);
    create table shipments (id text, tenant text)`);
}, 300_000);

afterEach(async () => {
  await Promise.all(servers.splice(0).map((server) => server.kill('SIGKILL')));
  await pool?.query('truncate orders, reservations, shipments');
});

afterAll(async () => {
  await pool?.end();
  await postgres?.stop();
});

async function startNext() {
  const port = await freePort();
  const child = spawn(process.execPath, [NEXT, 'start', '--hostname=127.0.0.1', `--port=${port}`], {
    cwd: app.cwd,
    env: { ...process.env, ...env, DATABASE_URL: postgres.url },
  });
  const exited = once(child, 'close');
  const url = `http://127.0.0.1:${port}`;
  const server = {
    url,
    port,
    stdout: '',
    stderr: '',
    /** Gives the exit code. */
    kill: async (signal) => (child.kill(signal), (await exited)[0]),
    /** What the afterCommit handler has printed. */
    placed: () => server.stdout.match(/^Placed .*/gm)?.sort() ?? [],
    async order(id, tenantId = 'acme') {
      const request = { method: 'POST', body: JSON.stringify({ id, tenantId }) };
      return (await fetch(`${url}/orders`, { ...request, headers: { connection: 'close' } })).status;
    },
  };
  servers.push(server);
  child.stdout.on('data', (text) => (server.stdout += text));
  child.stderr.on('data', (text) => (server.stderr += text));
  // Only the port, so that the test's own request is the first.
  await until(() => isListening(port));
  return server;
}

async function isListening(port) {
  const socket = connect(port, '127.0.0.1');
  const isConnected = await once(socket, 'connect').then(
    () => true,
    () => false,
  );
  socket.destroy();
  return isConnected;
}

const rowsOf = async (table) =>
  (await pool.query(`select id || ' for ' || tenant as row from ${table}`)).rows.map(({ row }) => row).sort();

const count = async (rows) => (await pool.query(`select from ${rows}`)).rowCount;

/** What each kind of handler has done, once the outbox is empty and `printed` lines have arrived. */
async function effects(server, printed) {
  await until(async () => (await count(`pgboss.job where state < 'completed'`)) === 0);
  await until(() => server.placed().length >= printed);
  return {
    beforeCommit: await rowsOf('reservations'),
    afterCommit: server.placed().map((line) => line.replace('Placed ', '')),
    group: await rowsOf('shipments'),
  };
}

const onceEach = (...events) => ({ beforeCommit: events, afterCommit: events, group: events });

test('each handler gets each event of a route once, with its context, from the first request on', async () => {
  const server = await startNext();
  const ids = ['1', '2', '3', '4', '5'];
  const statuses = await Promise.all(ids.map((id) => server.order(id, `tenant ${id}`)));

  expect(statuses).toEqual(ids.map(() => 201));
  expect(await effects(server, 5)).toEqual(onceEach(...ids.map((id) => `${id} for tenant ${id}`)));
  expect(server.stderr).toBe('');
});

test('a server action publishes beside a route', async () => {
  const server = await startNext();
  const [action] = /\$ACTION_ID_\w+/.exec(await (await fetch(server.url)).text());
  const form = new FormData();
  form.set(action, '');
  form.set('id', '2');
  await server.order('1');
  await fetch(server.url, { method: 'POST', body: form, headers: { origin: server.url } });
  await server.order('3');

  expect(await effects(server, 3)).toEqual(onceEach('1 for acme', '2 for web', '3 for acme'));
  expect(server.stderr).toBe('');
});

test('a failure of beforeCommit or of the COMMIT leaves no event', async () => {
  const server = await startNext();
  const statuses = [];
  for (const id of ['1', 'sold out', '1', '2']) statuses.push(await server.order(id));

  expect(statuses).toEqual([201, 500, 500, 201]);
  expect(await effects(server, 2)).toEqual(onceEach('1 for acme', '2 for acme'));
  expect(await count('orders')).toBe(2);
});

test('the server exits if the bus cannot start', async () => {
  const args = [NEXT, 'start', '--hostname=127.0.0.1', `--port=${await freePort()}`];
  const options = { cwd: app.cwd, env: { ...env, DATABASE_URL: `${postgres.url}_missing` } };

  expect(await run(process.execPath, args, options)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('database "postgres_missing" does not exist'),
  });
});

// This one comes last, because the event that it cuts off stays in the outbox.
test('at SIGTERM a running request commits, and a running delivery rolls back and keeps its event', async () => {
  const server = await startNext();
  const [shipments, orders] = [await pool.connect(), await pool.connect()];
  const isBlockedOn = (table) => count(`pg_locks where relation = '${table}'::regclass and not granted`);
  try {
    await shipments.query('begin; lock shipments');
    await server.order('1');
    await until(() => isBlockedOn('shipments'));
    await orders.query('begin; lock orders');
    const status = server.order('2');
    await until(() => isBlockedOn('orders'));

    const code = server.kill('SIGTERM');
    await until(async () => !(await isListening(server.port)));
    await orders.query('commit');
    expect({ status: await status, code: await code }).toEqual({ status: 201, code: 143 });
  } finally {
    for (const client of [shipments, orders]) client.release(true);
  }

  await until(async () => (await count(`pg_locks where relation = 'shipments'::regclass`)) === 0);
  expect({
    afterCommit: server.placed(),
    group: await rowsOf('shipments'),
    waiting: await count(`pgboss.job where state < 'completed'`),
  }).toEqual({ afterCommit: ['Placed 1 for acme', 'Placed 2 for acme'], group: [], waiting: 2 });
});
