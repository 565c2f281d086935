import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const folder = mkdtempSync(join(tmpdir(), 'typemux-demo-'));
console.log(`database: ${process.env.DATABASE_URL ? 'PostgreSQL' : 'PGlite on disk'}`);

for (const run of ['first', 'second']) {
  const service = fork(new URL('service.ts', import.meta.url), [run, folder, '42']);
  const [code, signal] = (await once(service, 'exit')) as [number | null, string | null];
  console.log(signal ? `killed by ${signal}; restarting` : `exited with code ${String(code)}`);
  if (code) process.exitCode = code;
}
rmSync(folder, { recursive: true });
