import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { until } from './async.js';
import { freePort } from './postgres.js';

// Debian keeps the server in /usr/sbin, which is not on every user's PATH.
const find = (program) =>
  [...process.env.PATH.split(delimiter), '/usr/sbin'].map((folder) => join(folder, program)).find(existsSync);

export const hasMariaDb = Boolean(find('mariadbd') && find('mariadb-install-db'));
export const MARIADB_REMEDY = 'Install a MariaDB server, such as the Debian package mariadb-server.';

/** Starts a real MariaDB server on a free loopback port. `stop` removes its data. */
export async function startMariaDb() {
  const folder = mkdtempSync(join(tmpdir(), 'typemux-mariadb-'));
  const port = await freePort();
  const settings = [
    '--no-defaults',
    `--datadir=${join(folder, 'data')}`,
    '--innodb-log-file-size=8M',
    '--innodb-flush-log-at-trx-commit=0',
    ...(process.getuid?.() === 0 ? ['--user=root'] : []),
  ];
  await promisify(execFile)(find('mariadb-install-db'), [
    ...settings,
    '--auth-root-authentication-method=normal',
  ]);
  const network = ['--bind-address=127.0.0.1', `--port=${port}`, `--socket=${join(folder, 'socket')}`];
  const server = spawn(find('mariadbd'), [...settings, ...network], { stdio: ['ignore', 'ignore', 'pipe'] });
  const exited = once(server, 'exit');
  const kill = () => server.kill('SIGKILL');
  process.once('exit', kill);
  let log = '';
  server.stderr.on('data', (text) => (log += text));
  await until(() => server.exitCode !== null || log.includes('ready for connections'), { seconds: 90 });
  if (server.exitCode !== null) throw new Error(`MariaDB did not start:\n${log}`);
  return {
    url: `mysql://root@127.0.0.1:${port}/test`,
    async stop() {
      process.off('exit', kill);
      kill();
      await exited;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
