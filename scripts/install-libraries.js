// Installs the ORMs and frameworks that the tests run against, unless they are up to date. They have a package of
// their own, because installing typemux from a git URL also installs its development dependencies.
import { execSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import process from 'node:process';

process.chdir('__tests__/libraries');
const stamp = 'node_modules/.installed';
const hash = createHash('sha256')
  .update(readFileSync('package-lock.json'))
  .update(readFileSync('schema.prisma'))
  .digest('hex');

if (!existsSync(stamp) || !existsSync('generated') || readFileSync(stamp, 'utf8') !== hash) {
  // Generating the client needs neither the schema engine nor the update check, which would both be downloads.
  const env = { ...process.env, CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath };
  execSync('npm ci --loglevel=error && npx prisma generate --no-hints', { env, stdio: 'inherit' });
  writeFileSync(stamp, hash);
}
