import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { build } from 'esbuild';
import { startPostgres } from '../../support/postgres.js';
import { root, run } from '../../support/process.js';

// NestJS 12 is an ES module that CommonJS plugins require, which Jest cannot load. So the suites run under node:test,
// each built once against each installed version of NestJS.

const libraries = join(root, '__tests__/libraries');
const NEST_PACKAGES = /^(@nestjs\/|nestjs-cls$|@nestjs-cls\/transactional$|reflect-metadata$)/;
const FOLDERS = { 10: join(libraries, 'nest10'), 11: join(root, '__tests__'), 12: libraries };
let postgres;
beforeAll(async () => void (postgres = await startPostgres()));
afterAll(() => postgres.stop());

async function bundle(suite, version) {
  const outfile = join(libraries, `node_modules/.cache/${suite}-nest${version}.mjs`);
  const resolveDir = FOLDERS[version];
  const pinNest = {
    name: 'pin-nest',
    setup(plugin) {
      plugin.onResolve({ filter: /^[@a-z]/ }, async ({ path, pluginData }) => {
        if (pluginData || path.startsWith('typemux')) return undefined;
        if (!NEST_PACKAGES.test(path)) return { external: true };
        return {
          path: (await plugin.resolve(path, { resolveDir, kind: 'import-statement', pluginData: true })).path,
          external: true,
        };
      });
    },
  };
  const tsconfigRaw = {
    compilerOptions: {
      experimentalDecorators: true,
      baseUrl: root,
      paths: { typemux: ['src/index.ts'], 'typemux/*': ['src/*/index.ts'] },
    },
  };
  const entryPoints = [join(libraries, `nest/${suite}.ts`)];
  await build({
    entryPoints,
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    keepNames: true,
    plugins: [pinNest],
    tsconfigRaw,
  });
  return outfile;
}

test.each(
  ['module-suite', 'transactional-suite', 'bus-suite'].flatMap((suite) =>
    [10, 11, 12].map((version) => [suite, version]),
  ),
)('%s passes on NestJS %i', async (suite, version) => {
  const env = { DATABASE_URL: postgres.url, NEST_VERSION: String(version) };
  const { code, stdout, stderr } = await run(
    process.execPath,
    ['--test-reporter=spec', await bundle(suite, version)],
    { env },
  );
  if (code !== 0) throw new Error(stdout + stderr);
  // On a busy machine, the scheduler says that it was late.
  const unexpected = stderr.replace(/^\[Cron\] Missed execution deadline.*\n/gm, '');
  expect({ stderr: unexpected, stdout }).toEqual({
    stderr: '',
    stdout: expect.stringMatching(/pass [1-9]\d+\n.*fail 0\n/),
  });
});
