// Installs the pinned NATS server, on the one platform that it is built for. Elsewhere, nats-server is taken from PATH.
// It cannot be an optional dependency: users would get it too, and npm skips it on Node 20.
import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import process from 'node:process';

process.chdir('__tests__/nats/server');
const read = (path) => JSON.parse(readFileSync(path, 'utf8'));
const [[name, version]] = Object.entries(read('package.json').dependencies);
const manifest = `node_modules/${name}/package.json`;
const isInstalled = existsSync(manifest) && read(manifest).version === version;

if (!isInstalled && name.endsWith(`${process.platform}-${process.arch}`)) {
  execSync('npm ci --loglevel=error', { stdio: ['ignore', 'ignore', 'inherit'] });
}
