import { describe, expect, jest, test } from '@jest/globals';
import { transformSync } from 'esbuild';
import { CloudEventError, envelopeOf, EventRegistry } from 'typemux/cloudevents';
import ts from 'typescript';
import * as valibot from 'valibot';
import { z } from 'zod';
import { Ping } from '../support/events.js';
import { throwing } from '../support/observe.js';
import { golden, Placed, refused, registryOf, sample } from './setup.js';

const registry = registryOf();
const base64 = (text) => Buffer.from(text).toString('base64');

// The golden files are what users have stored. They may be added to, and never changed.
describe('format version 1', () => {
  test('a new event is written as in the golden file', () => {
    const event = Object.freeze(new Placed('42'));
    const { id, time } = envelopeOf(event);
    expect(registry.encode(event)).toStrictEqual(sample({ id, time, correlationid: id }));
    expect(Reflect.ownKeys(event)).toEqual(['orderId', 'details']);
  });

  test.each(['v1-minimal', 'v1-full'])('%s opens, and is written back the same', async (name) => {
    expect(registry.encode(await registry.decode(golden(name)))).toEqual(JSON.parse(golden(name)));
  });

  test('v1-full opens whole', async () => {
    const event = await registry.decode(golden('v1-full'));
    expect(event.describe()).toBe('order 42');
    expect(event.details).toEqual({
      placedAt: new Date('2030-01-31T09:30Z'),
      lines: [{ due: new Date('2030-02-01') }, { due: null }, { due: new Date('2030-02-02') }],
      mixed: [new Date('2030-03-01'), '2030-03-01T00:00:00.000Z'],
      'a.b c': new Date(-1),
      note: 'café\0\ud83d',
      total: 12.5,
    });
    expect(envelopeOf(event)).toMatchObject({
      source: 'https://example.com/shop',
      correlationId: 'first',
      causationId: 'previous',
      extensions: { tenant: 'north' },
    });
  });
});

describe('names and versions', () => {
  test('a renamed or minified class still decodes', async () => {
    const minified = class a {};
    expect(await registryOf({}, {}, minified).decode(golden('v1-minimal'))).toBeInstanceOf(minified);
  });

  test('an old version is upcast, and passed on as the new one', async () => {
    const upcast = jest.fn((data, version) => ({ orderId: `${data.orderId} from ${version}` }));
    const newer = registryOf({ version: 3, upcast });
    const event = await newer.decode(
      sample({ dataversion: undefined, dataschema: 'https://example.com/v1' }),
    );
    expect(event).toEqual(new Placed('42 from 1'));
    expect(newer.encode(event)).toMatchObject({ id: sample().id, dataversion: 3 });
    expect(newer.encode(event)).not.toHaveProperty('dataschema');
    await newer.decode(newer.encode(event));
    expect(upcast).toHaveBeenCalledTimes(1);
  });

  test('a newer version, a missing upcast and an unknown type are clear errors', async () => {
    await expect(registry.decode(sample({ dataversion: 2 }))).rejects.toMatchObject(
      refused('UNKNOWN_VERSION', 'dataversion'),
    );
    await expect(registryOf({ version: 2 }).decode(sample())).rejects.toThrow(
      /1, but version 2.*with an upcast/,
    );
    await expect(registry.decode(sample({ type: 'toString' }))).rejects.toMatchObject(
      refused('UNKNOWN_TYPE', 'type'),
    );
    expect(() => registry.encode(new (class Rushed extends Placed {})())).toThrow(/Rushed is not registered/);
    expect({ placed: registry.has(new Placed()), ping: registry.has(new Ping()) }).toEqual({
      placed: true,
      ping: false,
    });
  });

  test('a duplicate or wrong registration is refused', () => {
    expect(() => registryOf().add(Ping, { type: 'shop.order.placed' })).toThrow(
      /Placed is already registered/,
    );
    expect(() => registryOf().add(Placed, { type: 'other' })).toThrow(CloudEventError);
    expect(() => registryOf({ type: '' })).toThrow(/a name such as/);
    expect(() => registryOf({ version: 0 })).toThrow(/version/);
    expect(() => registryOf({ schema: {} })).toThrow(/Standard Schema/);
    expect(() => registryOf({ encode() {} })).toThrow(/no decode/);
    expect(() => new EventRegistry({ source: 'my shop' })).toThrow(/URI reference/);
    expect(() => registryOf({}, { maxDepth: 0 })).toThrow(/maxDepth/);
  });

  test('the envelope is stable, also for another registry', () => {
    const event = new Placed('1');
    const first = registry.encode(event);
    expect(registryOf({}, { source: '/other' }).encode(event)).toEqual(first);
    expect(envelopeOf(event)).toMatchObject({ id: first.id, time: first.time, source: '/shop' });
    expect(envelopeOf(new Placed('1')).id).not.toBe(first.id);
  });
});

describe('instances', () => {
  test('the constructor does not run', async () => {
    class Guarded {
      constructor() {
        throw new Error('it ran');
      }
    }
    expect(await registryOf({}, {}, Guarded).decode(sample())).toBeInstanceOf(Guarded);
  });

  const secret = 'class Secret { #pin = 1; get pin() { return this.#pin; } }';
  test.each([
    ['as written', secret],
    ['lowered by tsc', ts.transpile(secret, { target: 'es2020' })],
    ['lowered by esbuild', transformSync(secret, { target: 'es2020' }).code],
    ['inherited', `${secret.replace('Secret', 'Base')} class Secret extends Base {}`],
    ['built in', 'class Secret extends Error {}'],
  ])('a class with hidden state, %s, is refused', (_, source) => {
    expect(() => registryOf({}, {}, new Function(`${source}; return Secret`)())).toThrow(
      /#private.*with encode and decode/,
    );
  });

  test('with encode and decode, such a class and any value travel', async () => {
    class Paid {
      #cents;
      constructor(cents) {
        this.#cents = cents;
      }
      get cents() {
        return this.#cents;
      }
    }
    const own = registryOf(
      { encode: ({ cents }) => String(cents), decode: (text) => new Paid(BigInt(text)) },
      {},
      Paid,
    );
    expect(String((await own.decode(own.encode(new Paid(2n ** 70n)))).cents)).toBe(String(2n ** 70n));
  });

  test.each([undefined, null, 'text', '{"orderId":"42"}', [1], { describe: 1 }])(
    'data of %j gives no half-built instance',
    async (data) => {
      await expect(registry.decode(sample({ data }))).rejects.toMatchObject(refused('INVALID_EVENT', 'data'));
    },
  );

  test('a class that takes nothing needs no data', async () => {
    expect(await registryOf({}, {}, class Pinged {}).decode(sample({ data: undefined }))).toEqual({});
  });

  test.each([
    ['zod', z.object({ orderId: z.string().transform(Number) })],
    ['valibot', valibot.objectAsync({ orderId: valibot.pipe(valibot.string(), valibot.transform(Number)) })],
  ])('a %s schema checks and shapes the data', async (_, schema) => {
    const checked = registryOf({ schema });
    expect(await checked.decode(sample({ data: { orderId: '7', extra: 1 } }))).toEqual(new Placed(7));
    await expect(checked.decode(sample({ data: {} }))).rejects.toThrow(
      /schema of shop.order.placed. data.orderId: /,
    );
  });

  test("a hook's failure keeps its cause, and decode must give the class", async () => {
    const cause = new Error('no');
    await expect(registryOf({ decode: throwing(cause) }).decode(sample())).rejects.toMatchObject({
      ...refused('INVALID_EVENT', 'data'),
      cause,
    });
    await expect(registryOf({ decode: (data) => data }).decode(sample())).rejects.toThrow(
      /Let decode return a Placed/,
    );
  });

  test('__proto__ and constructor in data change no prototype', async () => {
    const data = '{"__proto__":{"polluted":"2030-01-01T00:00:00.000Z"},"constructor":{"prototype":1}}';
    const text = JSON.stringify(sample({ data: 0, datadates: '$.__proto__.polluted' })).replace(
      '"data":0',
      `"data":${data}`,
    );
    const event = await registry.decode(text);
    expect({
      prototype: Object.getPrototypeOf(event),
      onEvent: event.polluted,
      onEveryObject: {}.polluted,
    }).toEqual({ prototype: Placed.prototype, onEvent: undefined, onEveryObject: undefined });
    expect(JSON.stringify(registry.encode(event).data)).toBe(data);
  });
});

describe('values that would not come back the same', () => {
  const cycle = [];
  cycle.push(cycle);
  test.each([
    [[new WeakMap()], /Placed.details\[0\] is an instance of WeakMap/],
    [NaN, /the number NaN/],
    [-Infinity, /Infinity/],
    [{ inner: new Ping() }, /details.inner is an instance of Ping/],
    [new Date(NaN), /an invalid Date/],
    [[undefined], /details\[0\] is undefined/],
    [Array(1), /details\[0\] is undefined/],
    [Object.assign([], { extra: 1 }), /named properties/],
    [{ toJSON() {} }, /details.toJSON is the function/],
    [{ [Symbol('s')]: 1 }, /Symbol\(s\) is a symbol or non-enumerable/],
    [cycle, /64 levels.*cycle/],
  ])('are refused at encode, with their path (%#)', (details, message) => {
    expect(() => registry.encode(new Placed('1', details))).toThrow(message);
  });

  test('a field that hides a method is refused at encode, as it would be at decode', () => {
    expect(() => registry.encode(Object.assign(new Placed('1'), { describe: 'x' }))).toThrow(
      /hides a member/,
    );
  });

  test('a long list of Dates takes one path', () => {
    expect(registry.encode(new Placed('1', Array(5000).fill(new Date(0)))).datadates).toBe('$.details.*');
  });
});

describe('what other producers send', () => {
  const text = golden('v1-minimal');
  const inBase64 = (json, more = {}) => sample({ data: undefined, data_base64: base64(json), ...more });
  test.each([
    ['text with a byte-order mark', `\uFEFF${text}`],
    ['bytes with a byte-order mark', Buffer.from(`\uFEFF${text}`)],
    ['UTF-16 with a byte-order mark', Buffer.from(`\uFEFF${text}`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\uFEFF${text}`, 'utf16le').swap16()],
    ['an ArrayBuffer', new TextEncoder().encode(text).buffer],
    ['CRLF', text.replaceAll('\n', '\r\n')],
    ['any case and parameters', sample({ datacontenttype: 'Application/Vnd.Shop+JSON ; Charset="UTF-8"' })],
    [
      'null attributes',
      sample({
        subject: null,
        time: null,
        datacontenttype: null,
        dataversion: null,
        data_base64: null,
        other: null,
      }),
    ],
    ['JSON in data_base64', inBase64('\uFEFF{"orderId":"42"}', { data: null })],
    [
      'wrapped Base64',
      sample({ data: undefined, data_base64: base64('{"orderId":"42"}').replace(/.{8}/g, '$&\r\n') }),
    ],
    ['an empty tracestate and a version as text', sample({ tracestate: '', dataversion: '1' })],
  ])('%s gives the same event', async (_, input) => {
    const event = await registry.decode(input);
    expect({ isPlaced: event instanceof Placed, fields: { ...event }, id: envelopeOf(event).id }).toEqual({
      isPlaced: true,
      fields: { orderId: '42' },
      id: sample().id,
    });
  });

  test.each(['2030-01-31T10:30:00.123456789+01:00', '2028-02-29t23:59:60z'])(
    'the time %s is kept as written',
    async (time) => {
      expect(envelopeOf(await registry.decode(sample({ time }))).time).toBe(time);
    },
  );

  test.each(['2030-01-31 09:30:00Z', '2030-01-31T15:00:00.000000+05:30'])(
    '%s is the same Date, and a valid time',
    async (time) => {
      const event = await registry.decode(sample({ time, datadates: '$.details', data: { details: time } }));
      expect({ details: event.details, time: envelopeOf(event).time }).toEqual({
        details: new Date('2030-01-31T09:30Z'),
        time: time.replace(' ', 'T'),
      });
    },
  );

  test('unknown extensions are kept', async () => {
    const extensions = { flag: false, n: -(2 ** 31), empty: '', constructor: 'x' };
    expect(Object.entries(envelopeOf(await registry.decode(sample(extensions))).extensions)).toEqual(
      Object.entries(extensions),
    );
  });

  test('content that is not JSON goes to decode as it came', async () => {
    const raw = registryOf({ decode: (data) => new Placed(data) });
    expect((await raw.decode(sample({ datacontenttype: 'text/xml', data: '<a/>' }))).orderId).toBe('<a/>');
    expect([...(await raw.decode(inBase64('hi', { datacontenttype: 'image/png' }))).orderId]).toEqual([
      104, 105,
    ]);
  });

  test.each([
    ['specversion', { specversion: '0.3' }],
    ['specversion', { specversion: 1 }],
    ['id', { id: undefined }],
    ['id', { id: '' }],
    ['source', { source: null }],
    ['type', { type: 7 }],
    ['subject', { subject: 'a\nb' }],
    ['time', { time: '2030-02-30T00:00:00Z' }],
    ['time', { time: '2030-01-31T09:30:00' }],
    ['datacontenttype', { datacontenttype: 'text/plain' }],
    ['data_base64', { data_base64: 'e30=' }],
    ['data_base64', { data: undefined, data_base64: 'e3*0' }],
    ['data', { data: undefined, data_base64: base64('{') }],
    ['datadates', { datadates: '$.orderId' }],
    ['datadates', { datadates: 'orderId' }],
  ])('a wrong %s is named: %j', async (attribute, changes) => {
    await expect(registry.decode(sample(changes))).rejects.toMatchObject({
      ...refused('INVALID_EVENT', attribute),
      message: expect.stringContaining(`"${attribute}"`),
    });
  });

  test.each(['', '[]', 'null', undefined, Buffer.from([0x22, 0xe9, 0x22])])(
    '%p is no event',
    async (input) => {
      await expect(registry.decode(input)).rejects.toMatchObject(refused('INVALID_EVENT'));
    },
  );

  test('a number that JavaScript would change is refused, and no other', async () => {
    const withNumber = (number) => registry.decode(text.replace('"42"', number));
    for (const lossy of ['9007199254740993', '1e999'])
      await expect(withNumber(lossy)).rejects.toThrow(/Send it as a string/);
    for (const exact of ['9007199254740992', '"9007199254740993"', '0.12345678901234567', '1e300']) {
      expect((await withNumber(exact)).orderId).toBe(JSON.parse(exact));
    }
  });
});

describe('limits', () => {
  const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);

  test('an event is at most 1 MiB, both ways, unless that is raised', async () => {
    const large = new Placed('é'.repeat(2 ** 19));
    expect(() => registry.encode(large)).toThrow(/1048576 bytes.*maxEventBytes/);
    const roomy = registryOf({}, { maxEventBytes: 2 ** 21 });
    const encoded = roomy.encode(large);
    for (const input of [encoded, JSON.stringify(encoded), Buffer.from(JSON.stringify(encoded))]) {
      await expect(registry.decode(input)).rejects.toMatchObject(refused('TOO_LARGE'));
      expect(await roomy.decode(input)).toBeInstanceOf(Placed);
    }
  });

  test('data nests at most 64 deep, both ways', async () => {
    const deepest = new Placed(JSON.parse(nested(63)));
    expect(await registry.decode(registry.encode(deepest))).toEqual(deepest);
    expect(() => registry.encode(new Placed(JSON.parse(nested(64))))).toThrow(/maxDepth/);
    for (const depth of [64, 400_000]) {
      await expect(registry.decode(golden('v1-minimal').replace('"42"', nested(depth)))).rejects.toThrow(
        /maxDepth/,
      );
    }
  });

  test('shared references cannot blow up an encode', () => {
    let doubled = [];
    for (let i = 0; i < 50; i++) doubled = [doubled, doubled];
    expect(() => registryOf({}, { maxEventBytes: 1000 }).encode(new Placed(doubled))).toThrow(
      /maxEventBytes/,
    );
  });
});
