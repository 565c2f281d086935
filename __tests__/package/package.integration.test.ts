import { cpSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { build } from 'esbuild';
import { PgBoss } from 'pg-boss';
import { brokenLinks, entryPoints, pages, read, samplesOf } from '../support/manual.js';
import { startPostgres } from '../support/postgres.js';
import { output, root, run } from '../support/process.js';
import { load, useApp } from './app.js';
import { followTutorial } from './tutorial.js';

const app = useApp();
const { cwd, lend, node, tarball, write } = app;
const tool = (name, from = '') => join(root, from, 'node_modules/.bin', name);
const readmeExample = samplesOf('README.md')[0].code;
const readmeOutput = /\/\/ prints: (.*\n)/.exec(readmeExample)[1];
const NEEDS_PEER = ['typemux/otel', 'typemux/nest', 'typemux/nats'];

function compile(source, files, options) {
  files.forEach((file) => write(file, source));
  const compilerOptions = { target: 'es2022', strict: true, noEmit: true, ...options };
  write('tsconfig.json', JSON.stringify({ compilerOptions, files }));
  return node(tool('tsc'));
}

test('npm installs the tarball with no warning', () => {
  expect(app.installation).toMatchObject({ code: 0, stderr: '' });
});

test('packing leaves package.json as it was', () => {
  expect(readFileSync(join(app.clone, 'package.json'), 'utf8')).toBe(read('package.json'));
});

describe('with nothing else installed', () => {
  test("the README's example runs", async () => {
    write('app.mts', readmeExample);
    expect(await node(tool('tsx'), 'app.mts')).toBe(readmeOutput);
  });

  test('it runs in a minified ES bundle, which holds only the root and mitt', async () => {
    write('source.mts', readmeExample);
    const { metafile } = await build({
      absWorkingDir: cwd,
      entryPoints: ['source.mts'],
      outfile: 'bundle.mjs',
      bundle: true,
      minify: true,
      format: 'esm',
      platform: 'node',
      metafile: true,
    });
    expect(await node('bundle.mjs')).toBe(readmeOutput);
    const inputs = Object.keys(metafile.inputs);
    const optional = entryPoints.slice(1).map(({ specifier }) => specifier.replace('/', '/dist/esm/') + '/');
    expect(inputs.filter((path) => !/^(source\.mts$|node_modules\/(mitt|typemux)\/)/.test(path))).toEqual([]);
    expect(inputs.filter((path) => optional.some((folder) => path.includes(folder)))).toEqual([]);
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

  test('every import path that needs no peer loads', async () => {
    const specifiers = entryPoints
      .map(({ specifier }) => specifier)
      .filter((path) => !NEEDS_PEER.includes(path));
    write('all.mjs', `${specifiers.map((path) => `import '${path}';`).join('')} console.log('loaded');`);
    expect(await node('all.mjs')).toBe('loaded\n');
    expect(readdirSync(join(cwd, 'node_modules')).filter((name) => !name.startsWith('.'))).toEqual([
      'mitt',
      'reflect-metadata',
      'typemux',
    ]);
  });

  test('no import path asks for random values or starts a timer, which a Cloudflare Worker forbids at start-up', async () => {
    const paths = entryPoints.map(({ specifier }) => specifier).filter((path) => !NEEDS_PEER.includes(path));
    write(
      'quiet.cjs',
      `const [crypto, calls] = [require('node:crypto'), []];
      for (const name of ['randomBytes', 'randomUUID', 'randomInt', 'randomFillSync']) crypto[name] = () => calls.push(name);
      for (const name of ['setTimeout', 'setInterval']) globalThis[name] = () => calls.push(name);
      ${JSON.stringify(paths)}.forEach((path) => require(path));
      console.log(calls);`,
    );
    expect(await node('quiet.cjs')).toBe('[]\n');
  });

  test('a bus runs as it is and in a bundle, and asks for pg-boss only if it has an outbox', async () => {
    write(
      'bus.mjs',
      `import { createRequire } from 'node:module';
      import { createEventBus } from 'typemux/bus';
      import { EventRegistry } from 'typemux/cloudevents';
      const { publish, unitOfWork, withPublisher } = createRequire(import.meta.url)('typemux');
      class Ping {}
      const bus = createEventBus();
      bus.beforeCommit.on(Ping, () => console.log('before'));
      bus.afterCommit.on(Ping, () => console.log('after'));
      await bus.start();
      await withPublisher(bus, () => unitOfWork(() => publish(new Ping())));
      await bus.close();
      const outbox = { registry: new EventRegistry({ source: '/shop' }), database: 'postgres://127.0.0.1/none' };
      await createEventBus({ outbox }).start().catch((error) => console.log(error.message));`,
    );
    const settings = { bundle: true, format: 'esm', platform: 'node' };
    await build({ absWorkingDir: cwd, entryPoints: ['bus.mjs'], outfile: 'bus-bundle.mjs', ...settings });
    const printed = 'before\nafter\nA bus with an outbox needs pg-boss. Run: npm install pg-boss@^12.40.0\n';
    expect([await node('bus.mjs'), await node('bus-bundle.mjs')]).toEqual([printed, printed]);
  });

  test('the command prints its help, and asks for pg-boss', async () => {
    expect(await output('npx', ['typemux', '--help'], { cwd })).toMatch(/^Operates the typemux outbox/);
    const { code, stderr } = await run('npx', ['typemux', 'stats', '--url', 'postgres://127.0.0.1/none'], {
      cwd,
    });
    expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringContaining('npm install pg-boss') });
  });

  test('if pg-boss lacks a package of its own, the error names that package', async () => {
    const copy = join(cwd, 'node_modules/pg-boss');
    cpSync(join(root, 'node_modules/pg-boss'), copy, { recursive: true });
    const { stderr } = await run('npx', ['typemux', 'stats', '--url', 'postgres://127.0.0.1/none'], {
      cwd,
    }).finally(() => rmSync(copy, { recursive: true }));
    expect(stderr).toMatch(/could not load pg-boss: Cannot find package '[^']+' .* Install that package too/);
  });

  test('it works in Jest with no configuration', async () => {
    write(
      'plain.test.js',
      `const { Recorder, withPublisher } = require('typemux');
      require('typemux/jest');
      test('records across resetModules', () => {
        jest.resetModules();
        const recorder = new Recorder();
        withPublisher(recorder, () => require('typemux').publish(new (class Ping {})()));
        expect(recorder).not.toHavePublishedNothing();
      });`,
    );
    expect(JSON.parse(await node(tool('jest'), '--json')).numPassedTests).toBe(1);
  });
});

describe('with the optional peers', () => {
  beforeAll(() => {
    lend('vitest', '__tests__');
    [
      '@types/node',
      '@types/jest',
      '@jest/globals',
      'expect',
      '@opentelemetry/api',
      'pg-boss',
      '@nestjs/common',
      '@nestjs/core',
      '@nats-io/jetstream',
      '@nats-io/nats-core',
    ].forEach((name) => lend(name));
  });

  test.each(entryPoints)(
    '$specifier has the same exports through import and require',
    async ({ specifier }) => {
      const list = (load) =>
        node(
          '--eval',
          `Promise.resolve(${load}('${specifier}')).then((m) => console.log(Object.keys(m).sort().join()))`,
        );
      const expected = `${Object.keys(await import(specifier)).sort()}\n`;
      expect({ imported: await list('import'), required: await list('require') }).toEqual({
        imported: expected,
        required: expected,
      });
    },
  );

  test('the command reads a database', async () => {
    const postgres = await startPostgres();
    const boss = await new PgBoss(postgres.url).start();
    await boss.createQueue('typemux/mail').finally(() => boss.stop());
    const printed = await output('npx', ['typemux', 'stats', '--json', '--url', postgres.url], {
      cwd,
    }).finally(() => postgres.stop());
    expect(JSON.parse(printed)).toEqual({ mail: { backlog: 0, deadLetters: 0, oldestSeconds: 0 } });
  });

  test.each(['mjs', 'cjs'])('a NestJS application runs from an .%s file', async (extension) => {
    write(
      `nest.${extension}`,
      `${load(extension, '{ Module }', '@nestjs/common')} ${load(extension, '{ NestFactory }', '@nestjs/core')} ${load(extension, '{ publish }', 'typemux')}
      ${load(extension, '{ On }', 'typemux/decorators')} ${load(extension, '{ TypeMuxModule }', 'typemux/nest')}
      class Ping {} class App {} class Listener { hear() { console.log('heard'); } }
      On(Ping)(Listener.prototype, 'hear', Object.getOwnPropertyDescriptor(Listener.prototype, 'hear'));
      Module({ imports: [TypeMuxModule.forRoot()], providers: [Listener] })(App);
      NestFactory.createApplicationContext(App, { logger: false }).then((app) => (publish(new Ping()), app.close()));`,
    );
    expect(await node(`nest.${extension}`)).toBe('heard\n');
  });

  test('the matchers work in Vitest', async () => {
    write(
      'vitest.spec.mjs',
      `import { expect, test, vi } from 'vitest';
      import { EventRegistry } from 'typemux/cloudevents';
      import { Recorder } from 'typemux';
      import { matchers } from 'typemux/jest';
      expect.extend(matchers);
      test('passes and fails', () => {
        class Paid { money = { amount: 5, currency: 'EUR' } }
        const recorder = new Recorder();
        recorder.publish(new Paid());
        expect(recorder).toHavePublished(Paid, { money: { amount: expect.any(Number) } });
        expect(() => expect(recorder).toHavePublished(Paid, { money: { amount: 6 } })).toThrow(/nearest is event 1/);
        vi.setSystemTime(7);
        const registry = new EventRegistry({ source: '/shop' }).add(Paid, { type: 'paid' });
        expect(registry.encode(Object.assign(new Paid(), { money: new Date() })).datadates).toBe('$.money');
      });`,
    );
    expect(
      JSON.parse(await node(tool('vitest', '__tests__'), 'run', 'vitest.spec', '--reporter=json'))
        .numPassedTests,
    ).toBe(1);
  });

  test.each([
    ['@types/jest', '', ['jest']],
    ['@jest/globals', "import { expect } from '@jest/globals';", []],
  ])('the matchers have their types with %s', async (_, header, types) => {
    const source = `${header}
      import 'typemux/jest';
      class Paid { amount = 1 }
      expect({}).not.toHavePublished(Paid, { amount: expect.any(Number) });
      expect({}).toHavePublished(Paid, expect.objectContaining({ amount: 1 }));
      // @ts-expect-error the event has no such field
      expect({}).toHavePublished(Paid, { amuont: 1 });`;
    expect(
      await compile(source, ['app.mts', 'app.cts'], { module: 'node16', types, skipLibCheck: true }),
    ).toBe('');
  });

  test.each([
    ['node16', 'node16', ['app.mts', 'app.cts']],
    ['bundler', 'preserve', ['app.ts']],
  ])('the types pass under %s resolution with skipLibCheck off', async (moduleResolution, module, files) => {
    const source = `${entryPoints.map(({ specifier }, i) => `export * as entry${i} from '${specifier}';`).join('\n')}
      import { TypeMux } from 'typemux';
      new TypeMux().notices.on('error', ({ handlerName }) => handlerName.length);
      // @ts-expect-error the event has no such field
      new TypeMux().on(class {}, (event) => event.nope);`;
    expect(
      await compile(source, files, { module, moduleResolution, types: ['node'], skipLibCheck: false }),
    ).toBe('');
  });
});

test('the manual is in the package, and its links resolve there', () => {
  expect(pages.flatMap((page) => brokenLinks(join(cwd, 'node_modules/typemux'), page))).toEqual([]);
});

test.each(['README.md', 'docs/installing.md'])('%s installs this version', (page) => {
  expect(read(page)).toContain(`npm install ../typemux/${basename(tarball)}`);
});

describe('the tutorial', () => followTutorial(tarball));

test('the types hold no any', () => {
  const folder = join(cwd, 'node_modules/typemux/dist/esm');
  const declarations = readdirSync(folder, { recursive: true }).filter((path) => path.endsWith('.d.ts'));
  const code = (path) => readFileSync(join(folder, path), 'utf8').replace(/\/\*.*?\*\/|'.*?'/gs, '');
  expect(declarations).not.toEqual([]);
  expect(declarations.filter((path) => /\bany\b/.test(code(path)))).toEqual([]);
});

test('publint and attw accept the tarball', async () => {
  expect(await node(tool('publint', '__tests__'), 'run', tarball, '--strict')).not.toMatch(/Errors|Warnings/);
  expect(await node(tool('attw', '__tests__'), tarball)).toContain('No problems found');
});
