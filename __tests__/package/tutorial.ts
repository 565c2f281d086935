import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import pg from 'pg';
import { until } from '../support/async.js';
import { read, samplesOf } from '../support/manual.js';
import { freePort, startPostgres } from '../support/postgres.js';
import { output, root, run } from '../support/process.js';

const page = read('docs/tutorial.md');
const files = [...page.matchAll(/as\s+`([\w.]+)`:\n\n```ts\n(.*?)```/gs)];
const [setUp, runTest, runServer, ...otherCommands] = [...page.matchAll(/```sh\n(.*?)```/gs)].map(
  ([, text]) => text,
);
const [, method, path, answer] = /`curl -X (\w+) 127\.0\.0\.1:3000(\S+)`\. The service prints `(.*?)`/.exec(
  page,
);

/** Does what the tutorial says, in an empty folder. These tests are steps, and depend on their order. */
export function followTutorial(tarball) {
  const parent = mkdtempSync(join(tmpdir(), 'typemux-tutorial-'));
  const cwd = join(parent, 'shop');
  const children = [];
  let postgres, pool;
  beforeAll(async () => {
    postgres = await startPostgres();
    pool = new pg.Pool({ connectionString: postgres.url });
  });
  afterAll(async () => {
    children.forEach((child) => child.kill('SIGKILL'));
    await pool.end();
    await postgres.stop();
    rmSync(parent, { recursive: true, force: true, maxRetries: 3 });
  });

  const shell = (text) =>
    run('sh', ['-ec', text], { cwd, env: { npm_config_prefer_offline: 'true', npm_config_audit: 'false' } });
  const parcels = async () =>
    (await pool.query('select order_id from parcels order by 1')).rows.map((row) => row.order_id);

  async function startServer() {
    const port = await freePort();
    const env = { ...process.env, DATABASE_URL: postgres.url, PORT: String(port) };
    const child = spawn('sh', ['-c', `exec ${runServer}`], { cwd, env });
    children.push(child);
    const printed = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr']) child[name].on('data', (chunk) => (printed[name] += chunk));
    const server = {
      port,
      status: async (method, path) => (await fetch(`http://127.0.0.1:${port}${path}`, { method })).status,
      async untilPrinted(text) {
        const all = () => printed.stdout + printed.stderr;
        const what = `the server to print "${text}"`;
        await until(() => all().includes(text) || child.exitCode !== null, { what, seconds: 90 });
        expect(all()).toContain(text);
      },
      async stop(signal) {
        child.kill(signal);
        const [code] = await once(child, 'close');
        return { code, stdout: printed.stdout.replace(`listening on ${port}\n`, ''), stderr: printed.stderr };
      },
    };
    await server.untilPrinted(`listening on ${port}`);
    return server;
  }

  test('its set-up succeeds, and its files compile', async () => {
    expect({ files: files.length, otherCommands }).toEqual({
      files: samplesOf('docs/tutorial.md').length,
      otherCommands: [],
    });
    mkdirSync(cwd);
    cpSync(tarball, join(parent, 'typemux', basename(tarball)));
    expect(await shell(setUp)).toMatchObject({ code: 0 });
    for (const [, name, code] of files) writeFileSync(join(cwd, name), code);
    const options = '--noEmit --strict --skipLibCheck --module nodenext --target es2022 --types node'.split(
      ' ',
    );
    const names = files.map(([, name]) => name);
    expect(await output(join(root, 'node_modules/.bin/tsc'), [...options, ...names], { cwd })).toBe('');
  }, 240_000);

  test('its test passes on PGlite, and says first that PGlite is starting', async () => {
    expect(await shell(runTest)).toEqual({
      code: 0,
      stdout: expect.stringMatching(/starting PGlite.*packing order 42.* pass 1\n.* fail 0\n/s),
      stderr: '',
    });
  });

  test("the README's service, which needs the same packages, prints what it shows", async () => {
    const { code } = samplesOf('README.md')[1];
    writeFileSync(join(cwd, 'service.mts'), code);
    const [, stdout] = /\/\/ prints: (.*\n)/.exec(code);
    expect(await shell('node --import tsx service.mts')).toEqual({ code: 0, stdout, stderr: '' });
  });

  test('on PostgreSQL, its service packs an order once, refuses other requests, and stops at Ctrl-C', async () => {
    const server = await startServer();
    expect({
      order: await server.status(method, path),
      repeated: await server.status(method, `${path}?from=mail`),
      favicon: await server.status('GET', '/favicon.ico'),
      get: await server.status('GET', '/orders/7'),
      malformed: await server.status('POST', '/orders/%00'),
    }).toEqual({ order: 201, repeated: 409, favicon: 404, get: 404, malformed: 400 });
    await server.untilPrinted(answer);
    expect(await server.stop('SIGINT')).toEqual({ code: 0, stdout: `${answer}\n`, stderr: '' });
    expect(await parcels()).toEqual(['42']);
  });

  test('a failure is printed with its cause, and the order is packed after a restart', async () => {
    await pool.query(`alter table parcels add constraint out_of_boxes check (order_id <> '43')`);
    const failing = await startServer();
    expect(await failing.status('POST', '/orders/43')).toBe(201);
    await failing.untilPrinted('violates check constraint "out_of_boxes"');
    expect(await failing.stop('SIGTERM')).toMatchObject({ code: 0, stdout: '' });

    await pool.query('alter table parcels drop constraint out_of_boxes');
    const restarted = await startServer();
    await restarted.untilPrinted('packing order 43');
    expect(await restarted.stop('SIGTERM')).toEqual({ code: 0, stdout: 'packing order 43\n', stderr: '' });
    expect(await parcels()).toEqual(['42', '43']);
  });

  test('two services can start together on an empty database', async () => {
    await pool.query('drop table orders, parcels; drop schema pgboss, typemux cascade');
    const servers = await Promise.all([startServer(), startServer()]);
    const clean = { code: 0, stdout: '', stderr: '' };
    expect(await Promise.all(servers.map((server) => server.stop('SIGTERM')))).toEqual([clean, clean]);
  });

  test('a client that sends nothing does not keep the service from stopping', async () => {
    const server = await startServer();
    const silent = connect(server.port, '127.0.0.1').on('error', () => {});
    await once(silent, 'connect');
    expect(await server.status('GET', '/')).toBe(404); // by now it has accepted the earlier connection
    expect(await server.stop('SIGINT')).toEqual({ code: 0, stdout: '', stderr: '' });
    silent.destroy();
  });

  test('its health check passes', async () => {
    const [, command] = /alert on \[`(.*?)`/.exec(page);
    expect(await shell(`DATABASE_URL=${postgres.url} ${command}`)).toMatchObject({ code: 0, stderr: '' });
  });
}
