import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { build } from 'esbuild';
import { entryPoints, read, samplesOf } from '../support/manual.js';
import { output, root } from '../support/process.js';

const app = mkdtempSync(join(tmpdir(), 'typemux-app-'));
const tool = (name) => join(root, 'node_modules/.bin', name);
const write = (name, text) => writeFileSync(join(app, name), text);
const node = (...args) => output(process.execPath, args, { cwd: app });
const readmeExample = samplesOf('README.md')[0].code;
const readmeOutput = /\/\/ prints: (.*\n)/.exec(readmeExample)[1];
let tarball;

/** Gives the app one of this project's own development dependencies. */
function lend(name) {
  mkdirSync(dirname(join(app, 'node_modules', name)), { recursive: true });
  symlinkSync(join(root, 'node_modules', name), join(app, 'node_modules', name));
}

beforeAll(async () => {
  await output('npm', ['pack', '--pack-destination', app]);
  tarball = join(app, readdirSync(app)[0]);
  write('package.json', '{ "private": true }');
  await output('npm', ['install', '--prefer-offline', '--no-audit', tarball], { cwd: app });
});

afterAll(() => rmSync(app, { recursive: true, force: true }));

describe('with nothing else installed', () => {
  test("the README's example runs", async () => {
    write('readme.mjs', readmeExample);
    expect(await node('readme.mjs')).toBe(readmeOutput);
  });

  test('it runs in a minified ES bundle, which holds only the root and mitt', async () => {
    write('source.mjs', readmeExample);
    const { metafile } = await build({
      absWorkingDir: app,
      entryPoints: ['source.mjs'],
      outfile: 'bundle.mjs',
      bundle: true,
      minify: true,
      format: 'esm',
      platform: 'node',
      metafile: true,
    });
    expect(await node('bundle.mjs')).toBe(readmeOutput);
    const inputs = Object.keys(metafile.inputs);
    const allowed =
      /^(source\.mjs$|node_modules\/mitt\/|node_modules\/typemux\/dist\/esm\/(mux\/)?[\w-]+\.js$)/;
    expect(inputs.filter((path) => !allowed.test(path))).toEqual([]);
    expect(metafile.outputs['bundle.mjs'].imports.filter(({ path }) => !path.startsWith('node:'))).toEqual(
      [],
    );
  });

  test('import and require share the scope, the default and their muxes', async () => {
    write(
      'both.mjs',
      `import { createRequire } from 'node:module';
      import * as esm from 'typemux';
      const cjs = createRequire(import.meta.url)('typemux');
      class Ping {}
      const mux = new esm.TypeMux();
      const recorder = cjs.Recorder.attach(mux);
      esm.withPublisher(mux, () => cjs.publish(new Ping()));
      cjs.setDefaultPublisher(new cjs.TypeMux({ parent: mux }));
      esm.publish(new Ping());
      console.log(esm.TypeMux === cjs.TypeMux, recorder.events.length);`,
    );
    expect(await node('both.mjs')).toBe('false 2\n');
  });

  test('it works in Jest with no configuration', async () => {
    write(
      'plain.test.js',
      `const { Recorder, withPublisher } = require('typemux');
      test('records across resetModules', () => {
        jest.resetModules();
        const recorder = new Recorder();
        withPublisher(recorder, () => require('typemux').publish(new (class Ping {})()));
        expect(recorder.events).toHaveLength(1);
      });`,
    );
    expect(JSON.parse(await node(tool('jest'), '--json')).numPassedTests).toBe(1);
  });
});

describe('with the optional peers', () => {
  beforeAll(() => ['@types/node'].forEach(lend));

  test.each([
    ['node16', 'node16', ['app.mts', 'app.cts']],
    ['bundler', 'preserve', ['app.ts']],
  ])('the types pass under %s resolution with skipLibCheck off', async (moduleResolution, module, files) => {
    const source = `${entryPoints.map(({ specifier }, i) => `export * as entry${i} from '${specifier}';`).join('\n')}
      import { TypeMux } from 'typemux';
      new TypeMux().notices.on('error', ({ handlerName }) => handlerName.length);
      // @ts-expect-error the event has no such field
      new TypeMux().on(class {}, (event) => event.nope);`;
    files.forEach((file) => write(file, source));
    const compilerOptions = {
      module,
      moduleResolution,
      target: 'es2022',
      types: ['node'],
      strict: true,
      skipLibCheck: false,
      noEmit: true,
    };
    write('tsconfig.json', JSON.stringify({ compilerOptions, files }));
    expect(await node(tool('tsc'))).toBe('');
  });
});

test('the types hold no any', () => {
  const folder = join(app, 'node_modules/typemux/dist/esm');
  const declarations = readdirSync(folder, { recursive: true }).filter((path) => path.endsWith('.d.ts'));
  const code = (path) => readFileSync(join(folder, path), 'utf8').replace(/\/\*.*?\*\/|'.*?'/gs, '');
  expect(declarations).not.toEqual([]);
  expect(declarations.filter((path) => /\bany\b/.test(code(path)))).toEqual([]);
});

test('publint and attw accept the tarball', async () => {
  expect(await node(tool('publint'), 'run', tarball, '--strict')).not.toMatch(/Errors|Warnings/);
  expect(await node(tool('attw'), tarball)).toContain('No problems found');
});

test('the lock file names no registry', () => {
  expect(read('package-lock.json')).not.toContain('"resolved"');
});
