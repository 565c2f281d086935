import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, renameSync, rmSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { root } from './process.js';

const COMMIT = '1b5375e';
const PATHS = ['index', 'cloudevents/index', 'outbox/index'];

/**
 * Builds version 0.1.0 from the git history, and gives its folder. That is below node_modules, where the build
 * finds its dependencies. A shallow clone needs `git fetch --unshallow` first.
 */
export function firstReleaseFolder() {
  const cache = join(root, 'node_modules/.cache');
  const folder = join(cache, `typemux-${COMMIT}`);
  if (existsSync(folder)) return folder;
  mkdirSync(cache, { recursive: true });
  const work = mkdtempSync(`${folder}-`);
  execFileSync('tar', ['-x', '-C', work], {
    input: execFileSync('git', ['archive', COMMIT, 'src'], { cwd: root }),
  });
  buildSync({
    entryPoints: PATHS.map((path) => join(work, 'src', `${path}.ts`)),
    outdir: join(work, 'out'),
    outExtension: { '.js': '.mjs' },
    bundle: true,
    splitting: true,
    packages: 'external',
    format: 'esm',
    target: 'es2022',
    tsconfigRaw: {},
  });
  try {
    renameSync(join(work, 'out'), folder);
  } catch (error) {
    // Another test file may have finished the same build first.
    if (!existsSync(folder)) throw error;
  }
  rmSync(work, { recursive: true });
  return folder;
}

/** The exports of version 0.1.0's root, `cloudevents` and `outbox` paths. */
export async function firstRelease() {
  const exports = {};
  for (const path of PATHS) Object.assign(exports, await import(join(firstReleaseFolder(), `${path}.mjs`)));
  return exports;
}
