import { describe, expect, test } from '@jest/globals';
import { output, run } from '../support/process.js';
import { load, useApp } from './app.js';

const app = useApp([
  '@nats-io/jetstream@3.3.1',
  '@nestjs/common@9.4.3',
  '@nestjs/core@9.4.3',
  '@opentelemetry/api@1.0.4',
  'expect@27.5.1',
  'pg-boss@10',
]);

async function failureOf(extension, source) {
  app.write(
    `main.${extension}`,
    `${source}\nPromise.resolve().then(main).catch((error) => console.log(error.message));`,
  );
  return app.node(`main.${extension}`);
}

describe('beside an outdated version of every peer', () => {
  test('npm installs the tarball with no complaint about it', () => {
    expect(app.installation).toMatchObject({
      code: 0,
      stderr: expect.not.stringMatching(/typemux|ERESOLVE/),
    });
  });

  test('the command names the version of pg-boss to install', async () => {
    const args = ['typemux', 'stats', '--url', 'postgres://127.0.0.1/none'];
    expect(await run('npx', args, { cwd: app.cwd })).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/needs pg-boss 12.40 or later.*npm install pg-boss@\^12.40.0\n$/),
    });
  });

  describe.each(['mjs', 'cjs'])('in an .%s file', (extension) => {
    test('the core works', async () => {
      app.write(
        `core.${extension}`,
        `${load(extension, '{ TypeMux }', 'typemux')} class Ping {} const mux = new TypeMux();
        mux.on(Ping, () => console.log('heard')); mux.publish(new Ping());`,
      );
      expect(await app.node(`core.${extension}`)).toBe('heard\n');
    });

    test.each([
      [
        'TypeMuxModule',
        'nest',
        '.forRoot()',
        /NestJS 10 or later.*all your @nestjs packages.*npm install @nestjs\/common@\^11/,
      ],
      [
        'instrument',
        'otel',
        '(new TypeMux())',
        /api 1.7 or later.*SDK.*npm install @opentelemetry\/api@\^1.7.0/,
      ],
      [
        'createEventBus',
        'bus',
        "({ outbox: { registry: new EventRegistry({ source: '/shop' }), database: 'postgres://127.0.0.1/none' } }).start()",
        /needs pg-boss 12.40 or later.*npm install pg-boss@\^12.40.0/,
      ],
      ['sendToNats', 'nats', '()', /jetstream 3.4 or later.*npm install .*@nats-io\/jetstream@~3.4/],
      ['receiveFromNats', 'nats', '()', /jetstream 3.4 or later.*npm install .*@nats-io\/jetstream@~3.4/],
      [
        'createOutbox',
        'outbox',
        "({ boss: new PgBoss('postgres://127.0.0.1/none') })",
        /version 12.40 or later.*npm install pg-boss@\^12.40.0/,
      ],
    ])('%s names the version that it needs, and the remedy', async (name, path, call, message) => {
      const source = `${load(extension, `{ ${name} }`, `typemux/${path}`)} ${load(extension, '{ TypeMux }', 'typemux')}
        ${load(extension, '{ EventRegistry }', 'typemux/cloudevents')}
        ${load(extension, 'PgBoss', 'pg-boss')} const main = () => ${name}${call};`;
      expect(await failureOf(extension, source)).toMatch(message);
    });
  });
});

test.each(['10.0.0', '11.1.3'])(
  'NestJS %s, which has no init$, runs with and without HTTP',
  async (version) => {
    const packages = ['common', 'core', 'platform-express', 'testing'].map(
      (name) => `@nestjs/${name}@${version}`,
    );
    const install = ['install', '--prefer-offline', '--no-audit'];
    await output('npm', [...install, ...packages], { cwd: app.cwd });
    const source = `import { Module } from '@nestjs/common';
    import { LazyModuleLoader, NestFactory } from '@nestjs/core';
    import { Test } from '@nestjs/testing';
    import { publish } from 'typemux';
    import { On } from 'typemux/decorators';
    import { TypeMuxModule } from 'typemux/nest';
    class Ping {}
    class Listener { hear() { console.log('heard'); } }
    On(Ping)(Listener.prototype, 'hear', Object.getOwnPropertyDescriptor(Listener.prototype, 'hear'));
    class Lazy {}
    Module({ providers: [Listener] })(Lazy);
    class App {}
    Module({ imports: [TypeMuxModule.forRoot()] })(App);
    async function main() {
      const options = { logger: false, abortOnError: false };
      for (const create of [
        () => NestFactory.create(App, options),
        () => NestFactory.createApplicationContext(App, options),
        async () => (await Test.createTestingModule({ imports: [App] }).compile()).createNestApplication(),
      ]) {
        const app = await (await create()).init();
        await app.get(LazyModuleLoader).load(() => Lazy);
        publish(new Ping());
        await app.close();
      }
    }`;
    expect(await failureOf('mjs', source)).toBe('heard\n'.repeat(3));
  },
);
