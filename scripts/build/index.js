// Builds dist, once for each module format. A wrapper around one build would not do: Jest cannot require ES modules,
// and an ES bundle cannot hold CommonJS code that requires node:* modules.
import { chmodSync, cpSync, rmSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';
import { rollup } from 'rollup';
import { entryPoints } from '../manifest.js';
import { compile } from './compile.js';
import { markPure } from './mark-pure.js';

const COMMAND = 'cli/main.js';
const ENTRIES = entryPoints.map(({ file }) => posix.relative('dist/esm', file));

/** Each module is in exactly one file, which all import paths share. An entry file only names its exports. */
function chunkOf(path, { getModuleInfo }) {
  // What only the command uses stays out of the bundles. It imports pg-boss, which a user's bundler would look for.
  const isCommandOnly = (id) => !ENTRIES.includes(id) && getModuleInfo(id).importers.every(isCommandOnly);
  if (ENTRIES.includes(path) || isCommandOnly(path)) return undefined;
  // The root import must not load this code, and the encoder must not load the matchers.
  if (path.startsWith('internal/comparison/'))
    return path.endsWith('/compare.js') ? 'jest/bundle' : 'cloudevents/bundle';
  const [folder] = path.split('/');
  return ENTRIES.includes(`${folder}/index.js`) ? `${folder}/bundle` : 'core';
}

async function bundle(modules, entries, output) {
  const build = await rollup({
    input: Object.fromEntries(entries.map((path) => [path.replace(/\.js$/, ''), path])),
    external: (id) => !id.startsWith('.') && !modules.has(id),
    // What ships is what the tests ran. Users' bundlers drop what they do not need.
    treeshake: false,
    plugins: [
      {
        name: 'compiled-modules',
        resolveId: (id, importer = '') => posix.join(posix.dirname(importer), id),
        load: (id) => modules.get(id),
      },
    ],
    onwarn(warning) {
      throw new Error(warning.message);
    },
  });
  await build.write({
    ...output,
    manualChunks: chunkOf,
    onlyExplicitManualChunks: true,
    chunkFileNames: '[name].js',
    hoistTransitiveImports: false,
    minifyInternalExports: false,
    generatedCode: { preset: 'es2015', symbols: false },
  });
  await build.close();
}

rmSync('dist', { recursive: true, force: true });
const modules = compile('dist/esm');
rmSync('dist/esm/cli', { recursive: true }); // the command has no types to offer
cpSync('dist/esm', 'dist/cjs', { recursive: true });
await bundle(modules, [...ENTRIES, COMMAND], { dir: 'dist/esm', format: 'es', plugins: [markPure] });
// Under Jest's CommonJS set-up, `import()` throws. So that build loads pg-boss with `require`.
// Rollup's interop helper would throw on pg-boss 10, and hide that it is too old.
const interop = (id) => (id === 'pg-boss' ? 'esModule' : 'auto');
const commonJs = { format: 'cjs', esModule: true, interop, dynamicImportInCjs: false };
await bundle(modules, ENTRIES, { dir: 'dist/cjs', ...commonJs });
chmodSync(`dist/esm/${COMMAND}`, 0o755);
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
