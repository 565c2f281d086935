import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, renameSync, rmSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import { root } from './process.js';
import { describeIf } from './skip.js';

const COMMIT = '1b5375ea2cee0673d0c308df38615dddf39ebcd2';
const PATHS = ['index', 'cloudevents/index', 'outbox/index'];

export const describeWithFirstRelease = describeIf(
  spawnSync('git', ['cat-file', '-e', COMMIT], { cwd: root }).status === 0,
  'Version 0.1.0 is built from the git history. Use a full clone, or run: git fetch --unshallow',
);

/**
 * Builds version 0.1.0 from the git history, and gives its folder. That is below node_modules, where the build
 * finds its dependencies.
 */
function firstReleaseFolder() {
  const cache = join(root, 'node_modules/.cache');
  const folder = join(cache, `typemux-${COMMIT}`);
  if (existsSync(folder)) return folder;
  mkdirSync(cache, { recursive: true });
  const work = mkdtempSync(`${folder}-`);
  execFileSync('tar', ['-xf', '-'], {
    cwd: work,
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
  for (const path of PATHS)
    Object.assign(exports, await import(pathToFileURL(join(firstReleaseFolder(), `${path}.mjs`)).href));
  return exports;
}
