import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, renameSync, rmSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';

export const COMMITS = {
  '0.1.0': '1b5375ea2cee0673d0c308df38615dddf39ebcd2',
  '0.2.0': 'dad8a72b168fdb11b0829002445c74b904925093',
};
const root = fileURLToPath(new URL('../..', import.meta.url));
const PATHS = ['index', 'cloudevents/index', 'outbox/index'];

/**
 * Builds a release from the git history, and gives its folder. That is below node_modules, where the build
 * finds its dependencies.
 */
function releaseFolder(commit: string) {
  const cache = join(root, 'node_modules/.cache');
  const folder = join(cache, `typemux-${commit}`);
  if (existsSync(folder)) return folder;
  mkdirSync(cache, { recursive: true });
  const work = mkdtempSync(`${folder}-`);
  execFileSync('tar', ['-xf', '-'], {
    cwd: work,
    input: execFileSync('git', ['archive', commit, 'src'], { cwd: root }),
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

/** The exports of a release's root, `cloudevents` and `outbox` paths. */
export async function release(version: keyof typeof COMMITS) {
  const exports = {};
  for (const path of PATHS)
    Object.assign(
      exports,
      await import(pathToFileURL(join(releaseFolder(COMMITS[version]), `${path}.mjs`)).href),
    );
  return exports;
}
