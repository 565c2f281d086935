import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { build } from 'esbuild';
import { entryPoints, manifest, read } from '../support/manual.js';
import { root } from '../support/process.js';
import { load, useApp } from './app.js';

const { cwd, lend, node, write } = useApp();
const dist = join(cwd, 'node_modules/typemux/dist');
const filesIn = (folder, extension) =>
  readdirSync(folder, { recursive: true }).filter((path) => path.endsWith(extension));
const codeOf = (format, file) => readFileSync(join(dist, format, file), 'utf8');

beforeAll(() => Object.keys(manifest.peerDependencies).forEach((name) => lend(name)));
beforeAll(() => void lend('@electric-sql/pglite', '__tests__'));

describe.each([
  ['esm', 'mjs'],
  ['cjs', 'cjs'],
])('the %s build', (format, extension) => {
  async function evaluate(imports, body) {
    const header = Object.entries(imports).map(([path, names]) => load(extension, `{ ${names} }`, path));
    write(
      `main.${extension}`,
      `${header.join('\n')}\n(async () => { ${body} })().then((result) => console.log(JSON.stringify(result)));`,
    );
    return JSON.parse(await node(`main.${extension}`));
  }

  test('has two files for each import path', () => {
    expect(filesIn(join(dist, format), '.js').filter((file) => !file.startsWith('cli/'))).toHaveLength(
      2 * entryPoints.length,
    );
  });

  test('holds each class and function of the source exactly as often as the source does, under its name', () => {
    const declared = (texts) =>
      texts.flatMap(
        (text) =>
          text.match(
            /(?<=^(?:export |const \w+ = .*\(\(\) => )?(?:abstract |async )?(?:class|function\*?) )[\w$]+/gm,
          ) ?? [],
      );
    const isOfCommand = (file) =>
      file.startsWith('cli/') ||
      ['outbox/pg-boss/connect.ts', 'outbox/pg-boss/timers/list.ts'].includes(file);
    const sources = filesIn(join(root, 'src'), '.ts').filter(
      (file) => format === 'esm' || !isOfCommand(file),
    );
    // A set for each file, because an overloaded function is declared several times.
    const inSource = sources.flatMap((file) => [...new Set(declared([read(join('src', file))]))]);
    const inBuild = declared(filesIn(join(dist, format), '.js').map((file) => codeOf(format, file)));
    expect(inSource).toContain('TypeMux');
    // Rollup adds a number to the second of two functions that have one name.
    expect(
      inBuild
        .map((name) => name.replace(/\$\d+$/, ''))
        .filter((name) => !name.startsWith('_interop'))
        .sort(),
    ).toEqual(inSource.sort());
  });

  test('gives each exported class and function its own name', async () => {
    const specifiers = JSON.stringify(entryPoints.map(({ specifier }) => specifier));
    const body = `const modules = await Promise.all(${specifiers}.map((path) => ${format === 'esm' ? 'import' : 'require'}(path)));
      return modules.flatMap(Object.entries).filter(([, value]) => typeof value === 'function').map(([key, { name }]) => ({ key, name }));`;
    const exported = await evaluate({}, body);
    expect(exported).toContainEqual({ key: 'TypeMux', name: 'TypeMux' });
    expect(exported.filter(({ key, name }) => key !== name)).toEqual([]);
  });

  test('a bus loads pg-boss, delivers to a group, and lets the process end', async () => {
    const imports = {
      'typemux/bus': 'createEventBus',
      'typemux/cloudevents': 'EventRegistry',
      '@electric-sql/pglite': 'PGlite',
    };
    const body = `class Placed {}
      const [database, got] = [new PGlite(), []];
      const registry = new EventRegistry({ source: '/shop' }).add(Placed, { type: 'placed' });
      const bus = createEventBus({ outbox: { registry, database } });
      bus.group('mail').on(Placed, (event) => void got.push(event.constructor.name));
      await bus.start();
      await bus.publishAsync(new Placed());
      await bus.outbox.idle();
      await bus.close();
      await database.close();
      return got;`;
    expect(await evaluate(imports, body)).toEqual(['Placed']);
  });

  test('a part uses the very classes that another import path exports', async () => {
    const imports = {
      typemux: 'TypeMux',
      'typemux/cloudevents': 'CloudEventError, EventRegistry',
      'typemux/nest': 'TypeMuxModule',
      'typemux/outbox': 'createOutbox',
      'pg-boss': 'PgBoss',
    };
    // The text is refused before the outbox would connect.
    const body = `const boss = new PgBoss('postgres://127.0.0.1/none');
      const outbox = createOutbox({ boss, registry: new EventRegistry({ source: '/shop' }) });
      return {
        nestProvidesTypeMux: TypeMuxModule.forRoot().exports.includes(TypeMux),
        outboxThrowsCloudEventError: await outbox.receive('{').catch((error) => error instanceof CloudEventError),
      };`;
    expect(await evaluate(imports, body)).toEqual({
      nestProvidesTypeMux: true,
      outboxThrowsCloudEventError: true,
    });
  });
});

test.each([
  ['import', 'require'],
  ['require', 'import'],
])('the parts through %s work with the root through %s', async (parts, core) => {
  write(
    'mixed.cjs',
    `(async () => {
      const { publish, TypeMux, unitOfWork, withPublisher } = await ${core}('typemux');
      const { causality } = await ${parts}('typemux/cloudevents');
      const { envelopeOf } = await ${core}('typemux/cloudevents');
      const { onBatch } = await ${parts}('typemux/runtime');
      const inner = (await ${parts}('typemux')).unitOfWork;
      class Placed {} class Packed {}
      const [mux, placed, log] = [new TypeMux(), new Placed(), []];
      mux.use(causality());
      mux.on(Placed, () => publish(new Packed()));
      onBatch(mux, Packed, ([packed]) => log.push(envelopeOf(packed).causationId === envelopeOf(placed).id ? 'caused' : 'no cause'));
      await withPublisher(mux, unitOfWork, () => inner(() => publish(placed)).then(() => mux.drain()).then(() => log.push('commit')));
      await mux.close();
      console.log(log.join());
    })();`,
  );
  expect(await node('mixed.cjs')).toBe('commit,caused\n');
});

test.each([
  ['import', 'require'],
  ['require', 'import'],
])('a bus through %s stores what is scheduled through %s', async (parts, core) => {
  write(
    'scheduled.cjs',
    `(async () => {
      const { Recorder, schedule, unschedule } = await ${core}('typemux');
      const { createEventBus } = await ${parts}('typemux/bus');
      const { EventRegistry } = await ${parts}('typemux/cloudevents');
      const { createTestOutbox } = await ${parts}('typemux/testing');
      class Due { constructor(n) { this.n = n; } }
      const outbox = createTestOutbox({ registry: new EventRegistry({ source: '/shop' }).add(Due, { type: 'due' }) });
      const [bus, got] = [createEventBus({ outbox }), []];
      const recorder = Recorder.attach(bus);
      bus.group('mail').on(Due, ({ n }) => void got.push(n));
      await bus.start();
      await bus.unitOfWork(() => [1, 2].forEach((n) => schedule(new Due(n), { delaySeconds: 1, key: n })));
      await bus.unitOfWork(() => unschedule(Due, 1));
      await outbox.advance(1000);
      console.log(JSON.stringify({ got, events: recorder.events.length, scheduled: recorder.scheduled.length }));
    })();`,
  );
  expect(JSON.parse(await node('scheduled.cjs'))).toEqual({ got: [2], events: 0, scheduled: 2 });
});

describe("in a user's bundle", () => {
  async function bundled(contents, options = {}) {
    const { outputFiles } = await build({
      stdin: { contents, resolveDir: cwd },
      bundle: true,
      format: 'esm',
      platform: 'node',
      write: false,
      logLevel: 'silent',
      ...options,
    });
    return outputFiles[0].text;
  }

  test.each([
    ['publish', 'typemux', []],
    ['Query', 'typemux', ['Query']],
    ['deliveryOf', 'typemux/outbox', []],
    ['envelopeOf', 'typemux/cloudevents', []],
  ])('%s from %s brings only the classes that it needs', async (name, path, classes) => {
    const code = await bundled(`export { ${name} } from '${path}';`);
    expect(code.match(/(?<=^var )\w+(?= = .*\bclass\b)/gm) ?? []).toEqual(classes);
  });

  test('a file with no side effects leaves nothing, when none of its exports is used', async () => {
    const hasEffects = (file) => manifest.sideEffects.includes(`./dist/*/${file.split('/')[0]}/*`);
    const files = filesIn(join(dist, 'esm'), '.js').filter(
      (file) => /^core|bundle/.test(file.split('/').at(-1)) && !hasEffects(file),
    );
    expect(files).toContain('core.js');
    for (const file of files) {
      const code = await bundled(codeOf('esm', file).replace(/^export .*/m, ''), {
        external: ['*'],
        minify: true,
      });
      expect({ file, left: code.replace(/import[^;]*;/g, '').trim() }).toEqual({ file, left: '' });
    }
  });
});
