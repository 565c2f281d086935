import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterEach, beforeEach, describe, expect, test } from '@jest/globals';
import { Decimal } from 'decimal.js';
import { DateTime } from 'luxon';
import { EventRegistry } from 'typemux/cloudevents';
import { checkContracts } from 'typemux/testing';
import { z } from 'zod';
import { captureWarningCodes } from '../support/observe.js';

class Placed {
  constructor(fields = { id: '42' }) {
    Object.assign(this, fields);
  }
}
class Shipped {
  id = '42';
}
class Money {
  constructor(readonly cents) {}
}

const originalCi = process.env.CI;
let parent, folder;
beforeEach(() => {
  delete process.env.CI;
  parent = mkdtempSync(join(tmpdir(), 'typemux-contracts-'));
  folder = join(parent, 'contracts');
});
afterEach(() => {
  if (originalCi === undefined) delete process.env.CI;
  else process.env.CI = originalCi;
  rmSync(parent, { recursive: true });
});

const registryOf = (options = {}, value = 'money') =>
  new EventRegistry({ source: '/shop' })
    .add(Placed, { type: 'placed', ...options })
    .addValue(Money, { name: value });
const check = (fields?, options?) =>
  checkContracts(registryOf(options), { folder, samples: [new Placed(fields)] });
const files = () => (existsSync(folder) ? readdirSync(folder).sort() : []);
const textOf = (name = 'placed.v1.json') => readFileSync(join(folder, name), 'utf8');
const problemsOf = (checking) =>
  checking.then(
    () => [],
    ({ message }) => message.split('\n- ').slice(1),
  );

describe('files', () => {
  test('a missing one is written as a readable CloudEvent, and never again', async () => {
    await check({ id: 'a', at: new Date(0) });
    const first = textOf();
    await check({ id: 'b', at: new Date() });
    expect(JSON.parse(first)).toMatchObject({ specversion: '1.0', type: 'placed', data: { id: 'a' } });
    expect(first).toContain('\n  "dataversion": 1,\n');
    expect({ files: files(), text: textOf() }).toEqual({ files: ['placed.v1.json'], text: first });
  });

  test('a reformatted one passes, and other files are ignored', async () => {
    await check();
    writeFileSync(join(folder, 'placed.v1.json'), `\uFEFF${textOf().replace(/\n */g, '\r\n\t')}`);
    for (const name of ['README.md', 'notes.json', '._placed.v1.json'])
      writeFileSync(join(folder, name), '?');
    expect(await problemsOf(check())).toEqual([]);
  });

  test.each(['true', '1', 'woodpecker'])('under CI=%s, a missing one is a failure', async (value) => {
    process.env.CI = value;
    await expect(check()).rejects.toMatchObject({
      code: 'TYPEMUX_BROKEN_CONTRACT',
      message: expect.stringMatching(/placed.v1.json is missing. Run this test once without CI/),
    });
    expect(existsSync(folder)).toBe(false);
  });

  test.each(['', '0', 'false', 'FALSE'])('under CI="%s", it is written', async (value) => {
    process.env.CI = value;
    await check();
    expect(files()).toEqual(['placed.v1.json']);
  });

  test('of concurrent checks, one writes the file and the others check it', async () => {
    const samples = [{ a: 1 }, { b: 1 }, { c: 1 }, { d: 1 }];
    const results = await Promise.all(samples.map((fields) => problemsOf(check(fields))));
    expect({ files: files(), passed: samples.filter((_, i) => results[i].length === 0) }).toEqual({
      files: ['placed.v1.json'],
      passed: [JSON.parse(textOf()).data],
    });
  });

  test('any type gets a portable name of its own, inside the folder', async () => {
    const long = 'x'.repeat(300);
    const types = [
      'a/b',
      'a_b',
      'a\\b',
      'A.b',
      'a.b',
      'a.b.v1',
      '..',
      '../up',
      'nul',
      'é',
      'É',
      long,
      `${long}y`,
    ];
    const registry = new EventRegistry({ source: '/shop' });
    const samples = types.map((type) => {
      class Named {}
      registry.add(Named, { type });
      return new Named();
    });
    await checkContracts(registry, { folder, samples });
    process.env.CI = 'true';
    await checkContracts(registry, { folder, samples });
    expect(readdirSync(parent)).toEqual(['contracts']);
    expect(files().filter((name) => /^(?!nul\.)[a-z0-9_][a-z0-9_.+-]{0,120}$/.test(name))).toHaveLength(
      types.length,
    );
  });

  test.each([(url) => url, String])('the folder may be a file URL (%#)', async (convert) => {
    folder = join(parent, 'with space', 'deep');
    await checkContracts(registryOf(), { folder: convert(pathToFileURL(folder)), samples: [new Placed()] });
    expect(files()).toEqual(['placed.v1.json']);
  });

  test.each([
    ['', /cannot be read as JSON/],
    ['<<<<<<< HEAD', /cannot be read as JSON/],
    ['null', /holds no CloudEvent/],
    ['{ "type": "placed" }', /no longer decodes.*specversion/],
    ['{ "type": "placed", "dataversion": 2 }', /version 2 of placed, which its name does not say/],
  ])('a damaged one (%j) fails, and stays', async (text, problem) => {
    mkdirSync(folder);
    writeFileSync(join(folder, 'placed.v1.json'), text);
    expect(await problemsOf(check())).toEqual([expect.stringMatching(problem)]);
    expect(textOf()).toBe(text);
  });
});

describe('a kept file', () => {
  test.each([
    [{ id: 'a' }, { orderId: 'a' }, 'Placed.orderId is missing; Placed.id is not in the sample'],
    [{ id: 'a', n: 1 }, { id: 'a' }, 'Placed.n is not in the sample'],
    [{ id: 'a' }, { id: 'a', note: null }, 'Placed.note is missing'],
    [{ id: 1 }, { id: '1' }, 'Placed.id is a number, but the sample has a string'],
    [{ at: 'today' }, { at: new Date() }, 'Placed.at is a string, but the sample has a Date'],
    [{ lines: [{ sku: 'a' }] }, { lines: [{ sku: 'a', n: 1 }] }, 'Placed.lines[*].n is missing'],
    [{ ids: [1] }, { ids: [null, 'a'] }, 'Placed.ids[*] is a number'],
    [{ ids: [1] }, { ids: new Set([1]) }, 'the sample has an instance of Set'],
    [{ by: new Map([['a', { n: 1 }]]) }, { by: new Map([['b', { m: 1 }]]) }, '.values()[*].m is missing'],
    [{ total: { cents: 1 } }, { total: new Money(1) }, 'the sample has an instance of Money'],
    [{ total: new Money(1) }, { total: new Money(1n) }, 'Placed.total.cents is a number'],
  ])('fails when the fields change (%#)', async (before, after, problem) => {
    await check(before);
    expect(await problemsOf(check(after))).toEqual([expect.stringContaining(problem)]);
  });

  test.each([
    [{ lines: [{ n: 1 }] }, { lines: [{ n: 2 }, { n: 3 }] }],
    [{ lines: [{ n: 1 }] }, { lines: [] }],
    [{ mixed: [1, 'a'] }, { mixed: ['b', 2] }],
    [{ note: null }, { note: 'a' }],
    [{ by: new Map([['a', 1]]) }, { by: new Map([['b', 2]]) }],
    [{ bytes: Buffer.from('a') }, { bytes: Buffer.from('bcd') }],
    [{ id: 'a' }, { id: 'a', note: undefined }],
  ])('passes when only values change (%#)', async (before, after) => {
    await check(before);
    expect(await problemsOf(check(after))).toEqual([]);
  });

  test('of an older version needs an upcast that gives the new fields', async () => {
    await check({ id: 'a' });
    const renamed = (upcast?) => problemsOf(check({ orderId: 'a' }, { version: 2, upcast }));
    expect(await renamed()).toEqual([expect.stringMatching(/^placed.v1.json no longer decodes.*an upcast/)]);
    expect(await renamed((data) => data)).toEqual([expect.stringContaining('orderId is missing')]);
    expect(files()).toEqual(['placed.v1.json']);
    expect(await renamed(({ id }) => ({ orderId: id }))).toEqual([]);
    expect(files()).toEqual(['placed.v1.json', 'placed.v2.json']);
  });

  test('passes when a schema gives a new field its default', async () => {
    await check({ id: 'a' });
    const schema = z.object({ id: z.string(), n: z.number().default(1) });
    expect(await problemsOf(check({ id: 'a', n: 5 }, { schema }))).toEqual([]);
  });

  test('fails when its type or a value has another stored name', async () => {
    const samples = [new Placed({ total: new Money(1) })];
    await checkContracts(registryOf(), { folder, samples });
    await expect(checkContracts(registryOf({}, 'cash'), { folder, samples })).rejects.toThrow(
      /No class is registered for the value "money"/,
    );
    await expect(checkContracts(registryOf({ type: 'ordered' }), { folder, samples })).rejects.toThrow(
      /placed.v1.json holds the type placed, which is not registered/,
    );
  });

  test('fails when a private field is stored under another name', async () => {
    class Secret {
      #code;
      constructor(code) {
        this.#code = code;
      }
      get code() {
        return this.#code;
      }
    }
    const checkAs = (key) => {
      const registry = new EventRegistry({ source: '/shop' }).add(Secret, {
        type: 'secret',
        encode: ({ code }) => ({ [key]: code }),
        decode: (data) => new Secret(data[key]),
      });
      return problemsOf(checkContracts(registry, { folder, samples: [new Secret('a')] }));
    };
    expect(await checkAs('code')).toEqual([]);
    expect(await checkAs('pin')).toEqual([expect.stringContaining('data.pin is missing')]);
  });

  test('may fit any sample of its class', async () => {
    const samples = [new Placed({ id: 'a' }), new Placed({ id: 'a', note: 'b' })];
    await checkContracts(registryOf(), { folder, samples });
    await checkContracts(registryOf(), { folder, samples: samples.toReversed() });
    expect(JSON.parse(textOf()).data).toEqual({ id: 'a' });
  });
});

describe('the round trip', () => {
  const custom = (decode) => ({
    encode: (event) => ({ ...event }),
    decode: (data) => new Placed(decode(data)),
  });

  test.each([
    [{ schema: z.object({ id: z.number() }) }, /does not fit the schema/],
    [{ schema: z.object({ id: z.string().trim(), total: z.any() }) }, /Placed.id differs/],
    [custom((data) => ({ ...data, total: { ...data.total } })), /Placed.total is a plain object/],
    [custom((data) => ({ ...data, total: new Money(0) })), /Placed.total.cents differs/],
    [custom((data) => ({ ...data, more: 1 })), /Placed.more is not in the sample/],
  ])('fails for a changed field, and no file is written (%#)', async (options, problem) => {
    expect(await problemsOf(check({ id: ' a', total: new Money(1) }, options))).toEqual([
      expect.stringMatching(problem),
    ]);
    expect(files()).toEqual([]);
  });

  test('fails for a field that the schema drops', async () => {
    const codes = captureWarningCodes();
    await expect(check({ id: 'a', n: 1 }, { schema: z.object({ id: z.string() }) })).rejects.toThrow(
      /Placed.n is missing/,
    );
    expect(codes).toEqual(['TYPEMUX_SCHEMA_STRIPS']);
  });

  test("does not trust an event's equals()", async () => {
    class Entity extends Placed {
      equals(other) {
        return this.id === other.id;
      }
    }
    const registry = new EventRegistry({ source: '/shop' }).add(Entity, {
      type: 'entity',
      encode: ({ id }) => id,
      decode: (id) => new Entity({ id, n: 0 }),
    });
    await expect(
      checkContracts(registry, { folder, samples: [new Entity({ id: 'a', n: 1 })] }),
    ).rejects.toThrow(/Entity.n differs/);
  });

  test('fails for a value whose state cannot be seen', async () => {
    class Price {
      #cents;
      constructor(cents) {
        this.#cents = cents;
      }
      isFree() {
        return this.#cents === 0;
      }
    }
    const registry = registryOf().addValue(Price, {
      name: 'price',
      encode: () => 1,
      decode: () => new Price(1),
    });
    await expect(
      checkContracts(registry, { folder, samples: [new Placed({ price: new Price(5) })] }),
    ).rejects.toThrow(/not known whether Placed.price comes back equal.*#cents.*equals\(\)/);
  });

  test("passes for built-in values and libraries' values", async () => {
    const registry = registryOf()
      .addValue(Decimal, { name: 'decimal', encode: String, decode: (text) => new Decimal(text) })
      .addValue(URL, { name: 'url', encode: String, decode: (text) => new URL(text) })
      .addValue(DateTime, { name: 'time', encode: String, decode: (text) => DateTime.fromISO(text) });
    const run = (n) => {
      const time = DateTime.now();
      const values = [
        new Decimal(n),
        new URL(`https://example.com/${n}`),
        time,
        BigInt(n),
        new Uint8Array(n),
      ];
      const sample = new Placed({ ...values, week: time.toFormat('W cccc') });
      return problemsOf(checkContracts(registry, { folder, samples: [sample] }));
    };
    expect({ first: await run(1), second: await run(20) }).toEqual({ first: [], second: [] });
  });
});

test('one error lists every problem', async () => {
  await check({ id: 'a' });
  const registry = registryOf().add(Shipped, { type: 'shipped' });
  expect(
    await problemsOf(checkContracts(registry, { folder, samples: [new Placed({}), new Money(1)] })),
  ).toEqual([
    expect.stringMatching(/^placed.v1.json .*Placed.id is not in the sample.*raise the version/),
    'shipped has no sample. Add an instance of Shipped to samples.',
    'The sample Money is not registered. Add its class, or remove the sample.',
  ]);
});

test.each([
  [() => [new EventRegistry({ source: '/shop' }), { folder, samples: [] }], /has no types/],
  [() => [{}, { folder, samples: [] }], /an EventRegistry/],
  [() => [registryOf(), { samples: [] }], /a path or a file URL/],
  [() => [registryOf(), { folder: new URL('https://example.com'), samples: [] }], /a path or a file URL/],
  [() => [registryOf(), { folder }], /a list of events/],
  [() => [registryOf(), { folder, samples: [Placed] }], /but got the class Placed/],
  [() => [registryOf(), { folder, samples: [], update: true }], /no option "update"/],
])('misuse is refused (%#)', async (args, message) => {
  await expect(checkContracts(...args())).rejects.toThrow(message);
});

describe('a change that the decoded event alone would hide', () => {
  const checkAll = (samples, options?) =>
    checkContracts(registryOf(options), { folder, samples: samples.map((fields) => new Placed(fields)) });
  const storedAs = (key, read = (data) => data[key] ?? true) => ({
    encode: ({ paid }) => ({ [key]: paid }),
    decode: (data) => new Placed({ paid: read(data) }),
  });

  test.each([[[]], [null]])('a second sample with %j excuses no renamed field', async (empty) => {
    await checkAll([{ lines: [{ sku: 'a' }] }, { lines: empty }]);
    expect(await problemsOf(checkAll([{ lines: empty }, { lines: [{ sku: 'b' }] }]))).toEqual([]);
    expect(await problemsOf(checkAll([{ lines: [{ product: 'a' }] }, { lines: empty }]))).toEqual([
      expect.stringContaining('Placed.lines[*].product is missing'),
    ]);
  });

  test('a renamed optional field is found, and a dropped or an added one passes', async () => {
    const optional = (...names) => ({
      schema: z.object({
        id: z.string(),
        ...Object.fromEntries(names.map((name) => [name, z.string().optional()])),
      }),
    });
    const full = { id: '1', coupon: 'a' };
    await checkAll([full], optional('coupon'));
    expect({
      renamed: await problemsOf(checkAll([{ id: '1', voucher: 'a' }, { id: '1' }], optional('voucher'))),
      dropped: await problemsOf(checkAll([{ id: '1' }], optional())),
      added: await problemsOf(checkAll([full, { ...full, note: 'b' }], optional('coupon', 'note'))),
    }).toEqual({ renamed: [expect.stringContaining('data.coupon is lost')], dropped: [], added: [] });
  });

  test('a number that the schema turns into a bigint is not lost', async () => {
    await check({ id: 5 });
    expect(await problemsOf(check({ id: 5n }, { schema: z.object({ id: z.coerce.bigint() }) }))).toEqual([]);
  });

  test('a renamed key that decode fills in is found, unless decode reads the old one too', async () => {
    await check({ paid: false }, storedAs('paid'));
    expect({
      filled: await problemsOf(check({ paid: false }, storedAs('isPaid'))),
      read: await problemsOf(
        check(
          { paid: false },
          storedAs('isPaid', (data) => data.isPaid ?? data.paid),
        ),
      ),
    }).toEqual({ filled: [expect.stringContaining('data.paid is lost')], read: [] });
  });

  test('an upcast that gives an invalid DateTime is found', async () => {
    const hooks = {
      encode: ({ at }) => ({ at: at.toISO() }),
      decode: ({ at }) => new Placed({ at: DateTime.fromISO(at) }),
    };
    const fields = { at: DateTime.fromISO('2020-01-01') };
    await check(fields, hooks);
    const broken = { ...hooks, version: 2, upcast: ({ when }) => ({ at: when }) };
    expect(await problemsOf(check(fields, broken))).toEqual([expect.stringContaining('an invalid DateTime')]);
  });
});

test('a renamed type gets no file, so undoing the rename is enough', async () => {
  await check();
  await expect(check(undefined, { type: 'renamed' })).rejects.toThrow(/placed, which is not registered/);
  expect(files()).toEqual(['placed.v1.json']);
});
