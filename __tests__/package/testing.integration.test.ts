import { mkdirSync, readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { read, samplesOf } from '../support/manual.js';
import { output, root } from '../support/process.js';
import { load, useApp } from './app.js';

const app = useApp();
const { cwd, lend, node, write } = app;

// What `nest new` of NestJS 11 writes. It installs TypeScript 5, and version 6 needs `rootDir` in place of `baseUrl`.
const NEST_JEST = {
  moduleFileExtensions: ['js', 'json', 'ts'],
  rootDir: 'src',
  testRegex: '.*\\.spec\\.ts$',
  transform: { '^.+\\.(t|j)s$': 'ts-jest' },
  collectCoverageFrom: ['**/*.(t|j)s'],
  coverageDirectory: '../coverage',
  testEnvironment: 'node',
};
const NEST_COMPILER = {
  module: 'nodenext',
  moduleResolution: 'nodenext',
  resolvePackageJsonExports: true,
  esModuleInterop: true,
  isolatedModules: true,
  declaration: true,
  removeComments: true,
  emitDecoratorMetadata: true,
  experimentalDecorators: true,
  allowSyntheticDefaultImports: true,
  target: 'ES2023',
  sourceMap: true,
  outDir: './dist',
  rootDir: './',
  incremental: true,
  skipLibCheck: true,
  strictNullChecks: true,
  forceConsistentCasingInFileNames: true,
  noImplicitAny: false,
  strictBindCallApply: false,
  noFallthroughCasesInSwitch: false,
};
const JEST = 'node_modules/jest/bin/jest.js';

const configureJest = (settings = {}) =>
  write('package.json', JSON.stringify({ private: true, jest: { ...NEST_JEST, ...settings } }));

/** The status of each test, by its title, from a JSON report of Jest or Vitest. */
const statusesIn = (files) =>
  Object.fromEntries(
    files.flatMap((file) => file.assertionResults).map(({ title, status }) => [title, status]),
  );

const EVENTS = `
  class Placed {} class Booked {} class Notified {}
  const registry = new EventRegistry({ source: '/shop' })
    .add(Placed, { type: 'placed' }).add(Booked, { type: 'booked' }).add(Notified, { type: 'notified' });
  let log = [];
  function book(event) {
    const { attempt } = deliveryOf(event);
    log.push('book ' + attempt);
    if (attempt === 1) throw new Error('the carrier is down');
    publish(new Booked());
  }
  function notify() { log.push('notify'); publish(new Notified()); }
  function audit() { log.push('audit'); }`;

const imports = (extension) =>
  [
    ['{ publish, publishAsync, TypeMux }', 'typemux'],
    ['{ EventRegistry }', 'typemux/cloudevents'],
    ['{ deliveryOf }', 'typemux/outbox'],
    ['{ createTestOutbox }', 'typemux/testing'],
  ]
    .map(([names, path]) => load(extension, names, path))
    .join('\n');

const onBus = (
  extension,
) => `${imports(extension)} ${load(extension, '{ createEventBus }', 'typemux/bus')} ${EVENTS}
  async function placeOrder(outbox) {
    const bus = createEventBus({ outbox, onError() {} });
    bus.group('shipping', { inbox: true, retryDelaySeconds: 3600 }).on(Placed, book);
    bus.group('mail').on(Booked, notify);
    bus.group('audit').on(Notified, audit);
    await bus.start();
    await bus.unitOfWork(() => publish(new Placed()));
    return bus;
  }`;

const IN_NEST = `${imports('mjs')}
  import { Injectable } from '@nestjs/common';
  import { Test } from '@nestjs/testing';
  import { On } from 'typemux/decorators';
  import { ConsumerGroup, TypeMuxModule } from 'typemux/nest';
  ${EVENTS}
  @Injectable() @ConsumerGroup('shipping', { inbox: true, retryDelaySeconds: 3600 })
  class Shipping { @On(Placed) handle(event: Placed) { book(event); } }
  @Injectable() @ConsumerGroup('mail')
  class Mail { @On(Booked) handle() { notify(); } }
  @Injectable() @ConsumerGroup('audit')
  class Audit { @On(Notified) handle() { audit(); } }
  async function placeOrder(outbox) {
    const imports = [TypeMuxModule.forRoot({ outbox })];
    const app = await Test.createTestingModule({ imports, providers: [Shipping, Mail, Audit] }).compile();
    await app.init();
    app.get(TypeMux).notices.on('error', () => {});
    await publishAsync(new Placed());
    return app;
  }`;

const flowTests = (extension, useFakeTimers) => `${load(extension, 'assert', 'node:assert/strict')}
  async function flow() {
    log = [];
    const outbox = createTestOutbox({ registry });
    const service = await placeOrder(outbox);
    await assert.rejects(outbox.settle(), /the carrier is down/);
    await outbox.advance(3_599_999);
    assert.equal(log.join(), 'book 1');
    await outbox.advance(1);
    assert.equal(log.join(), 'book 1,book 2,notify,audit');
    await outbox.idle();
    await service.close();
  }
  test('real timers', flow);
  test('fake timers', () => {
    const real = setImmediate;
    ${useFakeTimers};
    assert.notEqual(setImmediate, real);
    return flow();
  });`;
const BOTH_PASSED = { 'real timers': 'passed', 'fake timers': 'passed' };

beforeAll(() => {
  for (const name of ['jest', 'ts-jest', 'typescript', '@nestjs/common', '@nestjs/core']) lend(name);
  for (const name of ['@nestjs/testing', 'vitest']) lend(name, '__tests__');
  mkdirSync(join(cwd, 'src'));
  write('tsconfig.json', JSON.stringify({ compilerOptions: NEST_COMPILER }));
});

describe('without pg-boss, a flow with a retry runs under real and fake timers', () => {
  beforeAll(() => {
    expect(() => createRequire(join(cwd, 'main.js')).resolve('pg-boss')).toThrow('Cannot find module');
  });

  test("in a NestJS project, under Jest's default CommonJS set-up", async () => {
    configureJest();
    write('src/nest.spec.ts', IN_NEST + flowTests('mjs', 'jest.useFakeTimers()'));
    const report = await output(process.execPath, [JEST, '--json'], { cwd, env: { NODE_OPTIONS: '' } });
    expect(statusesIn(JSON.parse(report).testResults)).toEqual(BOTH_PASSED);
  });

  test('in Vitest', async () => {
    const header = `import { test as base, vi } from 'vitest';
      import { recorded } from 'typemux/testing';
      const test = base.extend({ fixture: ({}, use) => use(1) });
      test('recorded', recorded((recorder) => (publish(new Placed()), recorder.single(Placed))));`;
    write('flow.vitest.spec.mjs', header + onBus('mjs') + flowTests('mjs', 'vi.useFakeTimers()'));
    const report = await node('node_modules/vitest/vitest.mjs', 'run', 'flow.vitest', '--reporter=json');
    expect(statusesIn(JSON.parse(report).testResults)).toEqual({ ...BOTH_PASSED, recorded: 'passed' });
  });

  test.each(['mjs', 'cjs'])('in node:test, from an .%s file', async (extension) => {
    const header = load(extension, '{ mock, test }', 'node:test');
    write(`flow.${extension}`, header + onBus(extension) + flowTests(extension, 'mock.timers.enable()'));
    const report = await node('--test', '--test-reporter=tap', `flow.${extension}`);
    expect(report.match(/^(not )?ok .*/gm)).toEqual(['ok 1 - real timers', 'ok 2 - fake timers']);
  });

  test("in node:test's fake timers that were enabled before typemux was loaded", async () => {
    write(
      'early.cjs',
      `require('node:test').mock.timers.enable(); ${onBus('cjs')}
      const outbox = createTestOutbox({ registry });
      placeOrder(outbox).then(() => outbox.advance(3_600_000, { allowFailures: true })).then(() => console.log(log.join()));`,
    );
    expect(await node('--no-warnings', 'early.cjs')).toBe('book 1,book 2,notify,audit\n');
  });
});

describe('with pg-boss and PGlite installed', () => {
  beforeAll(() => {
    for (const name of ['pg-boss', 'expect', '@jest/globals']) lend(name);
    lend('@electric-sql/pglite', '__tests__');
  });

  describe.each(['mjs', 'cjs'])(
    'an .%s program that leaves a retry pending, and closes nothing',
    (extension) => {
      const program = `pending.${extension}`;
      beforeAll(() =>
        write(
          program,
          `${onBus(extension)}
        const outbox = createTestOutbox({ registry });
        placeOrder(outbox).then(() => outbox.settle({ allowFailures: true })).then(() => outbox.stats())
          .then(({ shipping }) => console.log(JSON.stringify(shipping)));`,
        ),
      );

      test('exits by itself', async () => {
        expect(JSON.parse(await node(program))).toMatchObject({ backlog: 1, failing: 1 });
      });

      test('loads no test runner and no pg-boss', async () => {
        write(
          'hooks.mjs',
          `import { writeSync } from 'node:fs';
        export const resolve = (name, context, next) => (writeSync(1, 'loads ' + name + '\\n'), next(name, context));`,
        );
        write(
          'watch.mjs',
          `import { writeSync } from 'node:fs';
        import Module from 'node:module';
        const { require } = Module.prototype;
        Module.prototype.require = function (name) { writeSync(1, 'loads ' + name + '\\n'); return require.call(this, name); };
        Module.register('./hooks.mjs', import.meta.url);`,
        );
        const loaded = (await node('--import=./watch.mjs', program)).match(/(?<=^loads ).*/gm);
        const packages = loaded.filter((name) => !/^(\.|file:|typemux(\/|$)|node:(?!test))/.test(name));
        expect([...new Set(packages)]).toEqual(['mitt']);
      });
    },
  );

  describe('the testing page', () => {
    const PAGE = 'docs/testing.md';
    const blocks = [...read(PAGE).matchAll(/^ *```(.*)\n([^]*?)^ *```$/gm)];
    const [prelude, ...samples] = samplesOf(PAGE).filter(({ from }) => !from);
    const titlesIn = (code) => [...code.matchAll(/^test\(\s*'(.*?)'/gm)].map(([, title]) => title);
    const blockOf = (language) => blocks.find((block) => block[1] === language)[2];

    test('has no block that nothing runs', () => {
      const languages = blocks.map(([, language]) => language);
      expect(languages.filter((language) => language !== 'ts')).toEqual(['json', 'sh']);
      expect(samples.filter(({ code }) => titlesIn(code).length === 0)).toEqual([]);

      // jest.config.ts runs the shop's tests, and docs.test.ts compares each excerpt with its file.
      const tests = readdirSync(join(root, 'examples/shop'))
        .filter((name) => name.endsWith('.test.ts'))
        .map((name) => `examples/shop/${name}`);
      const isImported = (path) =>
        tests.some((file) => read(file).includes(`'${path.replace(/^examples(.*)ts$/, '..$1js')}'`));
      const excerpted = samplesOf(PAGE).flatMap(({ from }) => from ?? []);
      expect(excerpted.filter((path) => !tests.includes(path) && !isImported(path))).toEqual([]);
    });

    test('each sample passes in a NestJS project, with the settings and the command of the page', async () => {
      configureJest(JSON.parse(blockOf('json')));
      samples.forEach(({ code }, i) => write(`src/sample-${i}.spec.ts`, prelude.code + code));
      const [command, ...args] = blockOf('sh').trim().split(' ');
      // The sample of contracts writes its files, which it refuses to do under CI.
      const options = { cwd, env: { CI: undefined, NODE_OPTIONS: '' } };
      const report = JSON.parse(
        await output(command, [...args, '--json', '--runInBand', 'sample-'], options),
      );

      const byFile = report.testResults.map((file) => [basename(file.name), statusesIn([file])]);
      const expected = samples.map(({ code }, i) => [
        `sample-${i}.spec.ts`,
        Object.fromEntries(titlesIn(code).map((title) => [title, 'passed'])),
      ]);
      expect(Object.fromEntries(byFile)).toEqual(Object.fromEntries(expected));
      expect(readdirSync(join(cwd, 'contracts'))).toHaveLength(2);
    });
  });
});
