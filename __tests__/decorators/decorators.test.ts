import { join } from 'node:path';
import { describe, expect, jest, test } from '@jest/globals';
import { transformSync } from 'esbuild';
import { TypeMux } from 'typemux';
import { On, subscribe } from 'typemux/decorators';
import ts from 'typescript';
import { Ping } from '../support/events.js';
import { read } from '../support/manual.js';
import { root, runScript } from '../support/process.js';
import { typeErrors } from '../support/type-check.js';

const fixture = '__tests__/decorators/fixture.ts';
const legacy = { experimentalDecorators: true, emitDecoratorMetadata: true };
const tsc = (options) => ts.transpile(read(fixture), { target: 'es2022', module: 'es2022', ...options });
const esbuild = (compilerOptions) =>
  transformSync(read(fixture), {
    loader: 'ts',
    target: 'es2022',
    keepNames: true,
    tsconfigRaw: { compilerOptions },
  }).code;
const noMetadata = expect.stringMatching(
  /of handle\(\): the compiler stored no metadata.*as in @On\(OrderPlaced\)/,
);
const erased = expect.stringMatching(/its type was erased.*Name the class/);

test.each([
  ['tsc with legacy decorators and metadata', () => tsc(legacy), ['Inferred.handle'], erased],
  ['tsc with standard decorators', () => tsc({}), noMetadata, noMetadata],
  ['esbuild with legacy decorators', () => esbuild(legacy), noMetadata, noMetadata],
  ['esbuild with standard decorators', () => esbuild({}), noMetadata, noMetadata],
])('the fixture, compiled by %s', async (_, compile, inferred, union) => {
  const { stdout, stderr } = await runScript(compile());
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual({
    names: [
      'Mailer.first',
      'Mailer.first',
      'Courier.first',
      'Mailer.receipt',
      'Mailer.receipt',
      'Courier.receipt',
    ],
    calls: ['a first', 'b first', 'c first', 'a receipt true', 'b receipt true', 'c overridden'],
    inferred,
    union,
    onStatic: expect.stringContaining('not an instance method'),
  });
});

test.each([legacy, {}])('a method that does not accept the class does not compile with %j', (options) => {
  expect(typeErrors([join(root, fixture)], undefined, options)).toEqual([]);
});

describe('subscribe', () => {
  const handled = jest.fn();
  class Audit {
    @On(Ping, { name: 'audit' })
    log(event) {
      handled(event);
    }
  }

  test('a name option labels the handler, and a second instance does not replace the first', () => {
    const mux = new TypeMux();
    subscribe(mux, new Audit(), new Audit());
    mux.publish(new Ping());
    expect(mux.handlerNames(Ping)).toEqual(['audit', 'audit']);
    expect(handled).toHaveBeenCalledTimes(2);
  });

  test.each([Audit, {}, undefined])('refuses %p, and registers nothing', (wrong) => {
    const mux = new TypeMux();
    expect(() => subscribe(mux, new Audit(), wrong)).toThrow(/needs instances with @On methods/);
    expect(mux.wants(Ping)).toBe(false);
  });

  test('@On refuses an undefined class and wrong options at once', () => {
    expect(() => On(undefined)).toThrow(/circular import/);
    expect(() => On(Ping, { priority: 'high' })).toThrow(/a number as priority/);
  });
});

describe.each([
  ['tsc, legacy', (code) => ts.transpile(code, { target: 'es2022', module: 'es2022', ...legacy })],
  ['tsc, standard', (code) => ts.transpile(code, { target: 'es2022', module: 'es2022' })],
  ['esbuild, standard', (code) => transformSync(code, { loader: 'ts', target: 'es2022' }).code],
])('with %s', (_, compile) => {
  test('a narrowed override runs once, and subscribe works in a base constructor and on a proxy', async () => {
    const { stdout, stderr } = await runScript(
      compile(`import { TypeMux } from 'typemux';
      import { On, subscribe } from 'typemux/decorators';
      class Base {} class Derived extends Base {}
      const [mux, calls] = [new TypeMux(), []];
      class Wide { @On(Base) handle() { calls.push('wide'); } }
      class Narrow extends Wide { @On(Derived) handle() { calls.push('narrow'); } }
      class Eager { constructor() { subscribe(mux, this); } }
      class Sub extends Eager { @On(Derived) own() { calls.push('own'); } }
      subscribe(mux, new Narrow());
      new Sub();
      subscribe(mux, new Proxy(new Wide(), {}));
      mux.publish(new Derived());
      console.log(calls.join());`),
    );
    expect(stdout + stderr).toBe('narrow,own,wide\n');
  });
});
