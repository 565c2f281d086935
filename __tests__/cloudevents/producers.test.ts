import { describe, expect, jest, test } from '@jest/globals';
import { envelopeOf, fromHttp } from 'typemux/cloudevents';
import { z } from 'zod';
import { runScript } from '../support/process.js';
import { Placed, refused, registryOf, sample } from './setup.js';

const registry = registryOf();
const post = (headers, body) => new Request('http://127.0.0.1/', { method: 'POST', headers, body });
const withData = (json) => JSON.stringify(sample({ data: 0 })).replace('"data":0', `"data":${json}`);
const relay = async (input, through = registry) =>
  JSON.parse(JSON.stringify(through.encode(await through.decode(input))));

test.each([
  [
    { traceparent: '', subject: '', time: '', dataschema: '' },
    { traceparent: undefined, subject: undefined, dataschema: undefined },
  ],
  [
    { tenantId: 't1', my_ext: 1 },
    { tenantid: 't1', myext: 1, tenantId: undefined },
  ],
  [
    { Tenant: 'a', tenant: 'b', ID: 'other' },
    { tenant: 'b', id: sample().id },
  ],
  [
    { meta: { k: 'v' }, sentat: 1893456000000, ratio: 0.5 },
    { meta: '{"k":"v"}', sentat: '1893456000000', ratio: '0.5' },
  ],
  [{ dataversion: '1.0' }, { dataversion: 1 }],
  [{ dataversion: 1.5 }, { dataversion: 1 }],
  [{ time: '2030-01-31T09:30:00+0000' }, { time: '2030-01-31T09:30:00+00:00' }],
])('%j is accepted, also in a batch, and is written back within the spec', async (changes, expected) => {
  const written = await relay(sample(changes));
  for (const [name, value] of Object.entries(expected))
    expect({ name, value: written[name] }).toEqual({ name, value });
  const batch = post(
    { 'content-type': 'application/cloudevents-batch+json' },
    JSON.stringify([sample(), sample(changes)]),
  );
  expect(await fromHttp(registry, batch)).toHaveLength(2);
});

describe('the extensions that typemux reads', () => {
  const bare = { correlationid: undefined, dataversion: undefined };

  test('may have any spelling', async () => {
    const spelled = { correlationId: 'c1', causation_id: 'c0', traceParent: 'p', 'Trace-State': 's' };
    const paths = { dataDates: '$.details', dataValues: '$.orderId=bigint' };
    const data = { orderId: '7', details: '2030-01-31T09:30:00.000Z' };
    const event = await registry.decode(sample({ ...bare, ...spelled, ...paths, data }));
    const { correlationId, causationId, traceparent, tracestate, extensions } = envelopeOf(event);
    expect({ event, correlationId, causationId, traceparent, tracestate, extensions }).toEqual({
      event: new Placed(7n, new Date(data.details)),
      correlationId: 'c1',
      causationId: 'c0',
      traceparent: 'p',
      tracestate: 's',
      extensions: {},
    });
    await expect(registry.decode(sample({ ...bare, dataVersion: 2 }))).rejects.toMatchObject(
      refused('UNKNOWN_VERSION', 'dataversion'),
    );
  });

  test('are taken from the exact spelling first', async () => {
    const event = await registry.decode({ correlationId: 'other', ...sample({ dataVersion: 2 }) });
    expect(envelopeOf(event).correlationId).toBe(sample().correlationid);
  });

  test("leave alone a producer's own data_values", async () => {
    expect(await registry.decode(sample({ data_values: 'a,b', dataDates: ['$5'] }))).toEqual(
      new Placed('42'),
    );
  });
});

test.each(['100%', '%C0%A0', '%zz'])('a header value of %s stays as it came', async (subject) => {
  const headers = {
    'ce-specversion': '1.0',
    'ce-id': '1',
    'ce-source': '/a',
    'ce-type': 'shop.order.placed',
    'ce-subject': subject,
  };
  const [event] = await fromHttp(registry, post({ ...headers, 'content-type': 'application/json' }, '{}'));
  expect(envelopeOf(event).subject).toBe(subject);
});

test('data_base64 with no content type reaches decode as bytes', async () => {
  const bytes = registryOf({ encode: (event) => event.orderId, decode: (data) => new Placed([...data]) });
  const input = sample({ data: undefined, datacontenttype: undefined, data_base64: btoa('12') });
  expect(await bytes.decode(input)).toEqual(new Placed([0x31, 0x32]));
});

describe('a large integer', () => {
  const text = withData('{"orderId":"42","details":1152921504606846976}');

  test('is refused without a schema, though a number would hold it, because it would be written back changed', async () => {
    await expect(registry.decode(text)).rejects.toMatchObject(refused('INVALID_EVENT', 'data'));
  });

  test('costs nothing if the schema drops it', async () => {
    jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    expect(await registryOf({ schema: z.object({ orderId: z.string() }) }).decode(text)).toEqual(
      new Placed('42'),
    );
  });

  test('reaches a schema as a bigint, and survives a relay', async () => {
    const exact = registryOf({ schema: z.object({ orderId: z.string(), details: z.bigint() }) });
    expect((await exact.decode(await relay(text, exact))).details).toBe(1152921504606846976n);
  });
});

test.each(['{"orderId":1e300}', '{"toString":"x"}'])('%s can be encoded again', async (json) => {
  const event = await registry.decode(await relay(withData(json)));
  expect(Object.entries(event)).toEqual(Object.entries(JSON.parse(json)));
});

test('-0 is passed on as 0', async () => {
  expect((await relay(withData('{"orderId":-0.0}'))).data).toEqual({ orderId: 0 });
});

test('a date is encoded while fake timers have replaced Date, whenever it was made', async () => {
  const before = new Date(5);
  jest.useFakeTimers({ now: 7 });
  const encoded = registry.encode(new Placed(before, new Date()));
  jest.useRealTimers();
  expect(await registry.decode(encoded)).toEqual(new Placed(new Date(5), new Date(7)));
});

test('under a small heap, large input is handled or refused', async () => {
  const { stdout, stderr } = await runScript(
    `import { EventRegistry, fromHttp } from 'typemux/cloudevents';
    class Thing {}
    const registry = new EventRegistry({ source: '/a' }).add(Thing, { type: 'thing' });
    const text = (data, more = '') => '{"specversion":"1.0","id":"1","source":"/a","type":"thing"' + more + ',"data":' + data + '}';
    const headers = { 'content-type': 'application/cloudevents-batch+json' };
    const batch = (body) => fromHttp(registry, new Request('http://127.0.0.1/', { method: 'POST', headers, body: '[' + body + ']' }));
    const longKey = JSON.stringify({ at: new Date(0), ['k'.repeat(20000)]: Array(20000).fill('') });
    const cases = {
      longKey: async () => registry.encode(await registry.decode(text(longKey, ',"datadates":"$.at"'))),
      manyEvents: () => batch('{},'.repeat(5e6) + '{}'),
      deep: () => batch(text('['.repeat(8e6) + ']'.repeat(8e6))),
      escapes: () => batch(text(JSON.stringify('\\n'.repeat(4e6)))),
      sharedString: async () => registry.encode(Object.assign(new Thing(), { list: Array(6000).fill('x'.repeat(1e5)) })),
      longPath: () => registry.decode(text('{}', ',"datadates":"$' + '.'.repeat(1e6) + '"')),
    };
    for (const [name, run] of Object.entries(cases)) console.log(name, await run().then(() => 'ok', (error) => error.code));`,
    { flags: ['--max-old-space-size=128'] },
  );
  expect(stderr).toBe('');
  expect(stdout.trim().split('\n')).toEqual([
    'longKey ok',
    'manyEvents TYPEMUX_TOO_LARGE',
    'deep TYPEMUX_TOO_LARGE',
    'escapes TYPEMUX_TOO_LARGE',
    'sharedString TYPEMUX_TOO_LARGE',
    'longPath ok',
  ]);
});
