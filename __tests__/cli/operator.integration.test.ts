import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { TLSSocket } from 'node:tls';
import { describe, expect, test } from '@jest/globals';
import { TypeMux } from 'typemux';
import { deliveryOf } from 'typemux/outbox';
import { useServices } from '../outbox/services.js';
import { Booked, newRegistry, Placed } from '../outbox/setup.js';
import { gate, until } from '../support/async.js';
import { read } from '../support/manual.js';
import { throwing } from '../support/observe.js';
import { output } from '../support/process.js';
import { useCommand } from './setup.js';

const { startService, onCleanup } = useServices();
const command = useCommand('operator');
const refused = Object.assign(new Error('connect to postgres://app:hunter2@db'), { code: 'ECONNREFUSED' });
const fetchFailed = new TypeError('fetch failed', { cause: new AggregateError([refused]) });
const SUMMARY = 'connect to postgres://app:***@db (ECONNREFUSED) <- fetch failed';
const placed = (...ns) => ns.map((n) => new Placed(n));

async function start(options?) {
  const service = await startService({ keyOf: ({ n }) => `order-${n % 10}`, ...options });
  const typemux = (args, input?, flags?) => command(service.url, args, input, flags);
  const json = async (args) =>
    JSON.parse((await typemux([...(Array.isArray(args) ? args : args.split(' ')), '--json'])).stdout);
  return { ...service, typemux, json };
}

describe('waiting', () => {
  /** In the ordered group `ledger`, event 1 waits for its retry, 11 waits behind it, and 2 is running. */
  async function withBacklog() {
    const service = await start();
    const [slow, attempts] = [gate(), []];
    let isBroken = true;
    const { got } = await service.join(
      'ledger',
      { ordered: true, retries: 1, retryDelaySeconds: 600 },
      (event) => {
        attempts.push(`${event.n}: ${deliveryOf(event).attempt}`);
        if (event.n === 1 && isBroken) throw fetchFailed;
        return event.n === 2 && slow.opened;
      },
    );
    onCleanup(slow.open);
    await service.commit(...placed(1, 11, 2));
    await until(async () => attempts.length === 2 && (await service.stats('ledger')).failing === 1);
    return { ...service, got, attempts, mend: () => (isBroken = false) };
  }

  test('lists the type, key, attempts, next try and last error, or shows one event in full', async () => {
    const { typemux, json } = await withBacklog();
    const events = await json('waiting ledger');
    const any = { id: expect.any(String), type: 'placed', nextTryAt: expect.any(String) };
    expect(events).toEqual([
      {
        ...any,
        key: 'order-1',
        attempts: 1,
        state: 'waiting',
        cause: expect.objectContaining({ message: 'fetch failed' }),
      },
      { ...any, key: 'order-1', attempts: 0, state: 'blocked' },
      { ...any, key: 'order-2', attempts: 1, state: 'running' },
    ]);
    const [table, one] = [
      (await typemux('waiting ledger')).stdout,
      (await typemux(`waiting ledger ${events[0].id}`)).stdout,
    ];
    expect(table.split('\n').slice(0, 6)).toEqual([
      'ID                                    TYPE    ATTEMPTS  NEXT TRY  KEY',
      '  LAST ERROR',
      expect.stringMatching(/^\S{36} +placed +1 +in \d+m +order-1$/),
      `  ${SUMMARY}`,
      `${events[1].id}  placed         0  blocked   order-1`,
      '  -',
    ]);
    expect(one).toMatch(
      /key +order-1\n.*"data":\{"n":1\}.*cause +fetch failed\n +AggregateError with no message\n +connect to.*\n\s+at /s,
    );
    expect(JSON.stringify(events) + table + one).not.toContain('hunter2');
  });

  test('retry --waiting makes an event due now, with a full set of attempts', async () => {
    const { typemux, json, attempts, got, mend } = await withBacklog();
    expect((await typemux('retry ledger --all')).stdout).toBe('0 retried\n');
    expect(await json('retry ledger --cause ECONNREFUSED --waiting')).toEqual({ retried: 1 });
    await until(
      async () =>
        (await json('waiting ledger --cause fetch'))[0].state === 'waiting' && attempts.includes('1: 2'),
    );
    mend();
    await typemux('retry ledger --all --waiting');
    await until(() => got.length === 2);
    expect({ got, ofFirst: attempts.filter((line) => line.startsWith('1:')) }).toEqual({
      got: [1, 11],
      ofFirst: ['1: 1', '1: 2', '1: 3'],
    });
  });

  test('discard --waiting frees the key, asks before a bulk action, and leaves a running event', async () => {
    const { typemux, json, got, stats } = await withBacklog();
    const [failing, , running] = await json('waiting ledger');
    expect(await typemux('discard ledger --all --waiting', 'n\n')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Delete 3 waiting events'),
    });
    expect((await typemux(`discard ledger ${failing.id}`)).code).toBe(1);
    expect(await typemux(`discard ledger ${failing.id} ${running.id} --waiting`)).toEqual({
      code: 1,
      stdout: '1 discarded\n',
      stderr: '1 of the events are running, or are not in the backlog of ledger.\n',
    });
    await until(async () => (await stats('ledger')).backlog === 1);
    expect(got).toEqual([11]);
  });
});

test("groups gives each group's settings and subscriptions", async () => {
  const { typemux, json, declare } = await start();
  await declare('mail');
  await declare('ledger', {
    types: [Placed, Booked],
    ordered: true,
    notify: false,
    retries: 3,
    retryDelaySeconds: 5,
    timeoutSeconds: 900,
  });
  await declare('quick', { timeoutSeconds: 7 });
  const defaults = { types: ['placed'], ordered: false, notify: true, retries: 10, retryDelaySeconds: 1 };
  expect(await json('groups')).toEqual({
    ledger: {
      types: ['booked', 'placed'],
      ordered: true,
      notify: false,
      retries: 3,
      retryDelaySeconds: 5,
      timeoutSeconds: 900,
    },
    mail: { ...defaults, timeoutSeconds: 300 },
    quick: { ...defaults, timeoutSeconds: 7 },
  });
  expect((await typemux('groups')).stdout).toMatch(
    /^ledger +yes +no +3 +5s +900s$.*SUBSCRIBES TO\nledger +booked\nledger +placed\nmail /ms,
  );
});

test('stats tells a failing group from one that nobody consumes, and from a busy or blocked one', async () => {
  const { typemux, join, declare, commit, rows, outbox, untilDead, stats } = await start();
  const [slow, started] = [gate(), gate()];
  onCleanup(slow.open);
  for (const group of ['offline', 'crashed', 'taken']) await declare(group);
  await join('failing', { retryDelaySeconds: 600 }, throwing(fetchFailed));
  await join('busy', { concurrency: 1 }, () => (started.open(), slow.opened));
  await join('blocked', { ordered: true, retries: 0 }, throwing(fetchFailed));
  await commit(...placed(1, 11));
  await Promise.all([
    started.opened,
    untilDead('blocked', 1),
    until(async () => (await stats('failing')).failing === 2),
  ]);
  expect((await stats('offline')).unconsumed).toBeUndefined();
  await rows(`update pgboss.job set state = 'active', started_on = now(), heartbeat_on = now() - interval '1 min' 
      where name = 'typemux/taken' or name = 'typemux/crashed' and data ->> 'event' like '%"n":1}%';
    update pgboss.job set created_on = created_on - interval '3 min', start_after = start_after - interval '3 min',
      started_on = started_on - interval '3 min', completed_on = completed_on - interval '3 min'`);
  expect((await typemux('stats')).stdout.split('\n')).toEqual([
    'GROUP    BACKLOG  DEAD LETTERS  OLDEST  STATUS',
    'blocked        1             1  3m      -',
    'busy           2             0  3m      -',
    'crashed        2             0  3m      no consumer',
    'failing        2             0  3m      2 failing',
    'offline        2             0  3m      no consumer',
    // Its process has died, but nothing is due, so other processes may be well.
    'taken          2             0  3m      -',
    '',
  ]);
  expect((await typemux('stats --check --max-age 60')).stderr).toContain(
    'offline has a backlog older than 60 s: no consumer',
  );
  expect(await outbox.deadLetters('blocked')).toMatchObject([{ key: 'order-1', waitingBehind: 1 }]);
  expect((await typemux('dead-letters blocked')).stdout).toMatch(/KEY +BEHIND\n.* order-1 +1\n/s);
});

describe('dead letters by cause', () => {
  async function withLetters(count) {
    const service = await start();
    const mux = new TypeMux();
    mux.on(Booked, throwing(new RangeError('no such room')));
    const { stop } = await service.join('mail', { retries: 0, concurrency: 200 }, throwing(fetchFailed), mux);
    await service.commit(new Booked(0), ...placed(...Array(count).keys()));
    await service.untilDead('mail', count + 1).then(stop);
    return service;
  }

  test('are counted, listed, retried and discarded', async () => {
    const { typemux, json, stats } = await withLetters(3);
    expect((await typemux('dead-letters mail --count')).stdout).toBe(
      `COUNT  CAUSE\n    3  ${SUMMARY}\n    1  no such room\n`,
    );
    expect(await json('dead-letters mail --count --type booked')).toEqual([
      { count: 1, cause: 'no such room' },
    ]);
    for (const text of [SUMMARY, 'connect to post...', 'econnrefused'])
      expect({ text, found: (await json(['dead-letters', 'mail', '--cause', text])).length }).toEqual({
        text,
        found: 3,
      });
    expect(await json('discard mail --cause room --yes')).toEqual({ discarded: 1 });
    expect(await json('retry mail --cause fetch --type placed')).toEqual({ retried: 3 });
    expect(await stats('mail')).toMatchObject({ backlog: 3, deadLetters: 0 });
  });

  test('a filter that matches nothing is an error, and so is an empty or a second one', async () => {
    const { typemux, stats } = await withLetters(1);
    for (const args of [
      'dead-letters mail --type plcaed',
      'retry mail --type plcaed',
      'discard mail --cause hunter2',
      'waiting mail --type placed',
    ]) {
      const { code, stderr } = await typemux(args);
      expect({ args, code, stderr }).toEqual({
        args,
        code: 1,
        stderr: expect.stringMatching(/^No .* of mail matches that --/),
      });
    }
    expect((await typemux(['discard', 'mail', '--yes', '--cause', ''])).code).toBe(2);
    expect((await typemux('discard mail --yes --cause room --cause fetch')).code).toBe(2);
    expect((await stats('mail')).deadLetters).toBe(2);
  });

  test('a bulk action shows its progress on a terminal only', async () => {
    const { typemux } = await withLetters(1500);
    const asTerminal = ['--import', 'data:text/javascript,process.stderr.isTTY = true'];
    const { stdout, stderr } = await typemux('retry mail --all', '', asTerminal);
    expect({ stdout, progress: stderr.split('\r\u001b[K').filter(Boolean) }).toEqual({
      stdout: '1501 retried\n',
      progress: ['1000 found', '0 of 1501 retried', '1000 of 1501 retried'],
    });
    expect(await typemux('discard mail --all --waiting --yes')).toEqual({
      code: 0,
      stdout: '1501 discarded\n',
      stderr: '',
    });
  });
});

test('every table and the help fit 80 columns, with long names, keys and errors', async () => {
  const { typemux, join, commit, untilDead } = await start({
    registry: newRegistry({ type: `com.example.${'long.'.repeat(20)}placed` }),
    keyOf: () => 'k'.repeat(200),
  });
  const group = 'g'.repeat(100);
  await join(group, { ordered: true, retries: 0 }, throwing(new Error('e'.repeat(500))));
  await commit(...placed(1, 2));
  await untilDead(group, 1);
  for (const args of [
    'help',
    'stats',
    'groups',
    `waiting ${group}`,
    `dead-letters ${group}`,
    `dead-letters ${group} --count`,
  ]) {
    const { code, stdout } = await typemux(args);
    const lines = stdout.split('\n');
    expect({
      args,
      code,
      hasRows: lines.length > 2,
      tooWide: lines.filter((line) => line.length > 80),
    }).toEqual({ args, code: 0, hasRows: true, tooWide: [] });
  }
});

test('--version and help need no database', async () => {
  expect({ version: await command('', '--version'), help: await command('', 'help') }).toMatchObject({
    version: { code: 0, stdout: `${JSON.parse(read('package.json')).version}\n` },
    help: { code: 0, stdout: expect.stringContaining('typemux waiting GROUP') },
  });
});

describe('a hint follows', () => {
  const scratch = () => {
    const folder = mkdtempSync(join(tmpdir(), 'typemux-hints-'));
    onCleanup(() => rmSync(folder, { recursive: true }));
    return folder;
  };

  test('a PGlite folder', async () => {
    for (const url of [scratch(), 'file://./data'])
      expect((await command(url, 'stats')).stderr).toMatch(/PGlite folder, only one process can open it/);
  });

  test('a server without TLS', async () => {
    const { url } = await start();
    expect((await command(`${url}?sslmode=verify-full`, 'stats')).stderr).toMatch(
      /has no TLS.*sslmode=disable/,
    );
  });

  test('a certificate that is not trusted', async () => {
    const pem = join(scratch(), 'server.pem');
    await output('openssl', [
      'req',
      '-x509',
      '-newkey',
      'rsa:2048',
      '-nodes',
      '-subj',
      '/CN=test',
      '-keyout',
      `${pem}.key`,
      '-out',
      pem,
    ]);
    const credentials = { isServer: true, key: readFileSync(`${pem}.key`), cert: readFileSync(pem) };
    // As much of PostgreSQL's protocol as comes before the handshake.
    const server = createServer((socket) =>
      socket
        .once('data', () => socket.write('S', () => new TLSSocket(socket, credentials).on('error', () => {})))
        .on('error', () => {}),
    ).listen(0, '127.0.0.1');
    await once(server, 'listening');
    onCleanup(() => server.close());
    const url = `postgres://app@127.0.0.1:${server.address().port}/shop?sslmode=verify-full`;
    expect(await command(url, 'stats')).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/not trusted.*sslrootcert=/),
    });
  });
});
