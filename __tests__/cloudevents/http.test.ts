import { expect, test } from '@jest/globals';
import { envelopeOf, fromHttp, toHttp } from 'typemux/cloudevents';
import { describeWithFirstRelease, release, RELEASES } from '../support/release.js';
import { golden, Placed, refused, registryOf, sample } from './setup.js';

const registry = registryOf();
const url = 'http://127.0.0.1/';
const STRUCTURED = { 'content-type': 'application/cloudevents+json' };
const BATCH = { 'content-type': 'application/cloudevents-batch+json' };
const BINARY = {
  'ce-specversion': '1.0',
  'ce-id': '1',
  'ce-source': '/a',
  'ce-type': 'shop.order.placed',
  'content-type': 'application/json',
};
const receive = (headers, body = '{"orderId":"42"}', from = registry) =>
  fromHttp(from, new Request(url, { method: 'POST', headers, body, duplex: 'half' }));

test('binary mode escapes its headers, and adds yours', async () => {
  const event = await registry.decode(sample({ subject: 'a "b" 5%41 €😀' }));
  const request = toHttp(registry, event, url, { mode: 'binary', headers: { authorization: 'token' } });
  expect(Object.fromEntries(request.headers)).toMatchObject({
    authorization: 'token',
    'content-type': 'application/json',
    'ce-subject': 'a%20%22b%22%205%2541%20%E2%82%AC%F0%9F%98%80',
  });
  expect(request.headers.has('ce-datacontenttype')).toBe(false);
  expect(envelopeOf((await fromHttp(registry, request))[0]).subject).toBe('a "b" 5%41 €😀');
});

test.each([
  ['"a \\"b\\""', 'a "b"'],
  ['%e2%82%ac%2541', '€%41'],
  ['50% off', '50% off'],
  [Buffer.from('€').toString('latin1'), '€'],
])('the header value %s is read as %s', async (header, subject) => {
  expect(envelopeOf((await receive({ ...BINARY, 'ce-subject': header }))[0]).subject).toBe(subject);
});

test.each([
  [
    { 'content-type': 'Application/CloudEvents+JSON; Charset=UTF-8' },
    `\uFEFF${JSON.stringify(sample({ data: { orderId: 'é' } }))}`,
  ],
  [{ ...BINARY, 'content-type': 'TEXT/JSON;charset="iso-8859-1"' }, Buffer.from('{"orderId":"é"}', 'latin1')],
])('the content type is read in any case, with its charset (%#)', async (headers, body) => {
  expect(await receive(headers, body)).toEqual([new Placed('é')]);
});

test.each([
  ['id', { ...BINARY, 'ce-id': '' }, undefined],
  ['data', BINARY, Buffer.from('{"orderId":"é"}', 'latin1')],
  ['specversion', { 'content-type': 'application/json' }, golden('v1-minimal')],
  ['specversion', { 'content-type': 'application/cloudevents+avro' }, undefined],
  [undefined, BATCH, golden('v1-minimal')],
  [undefined, BATCH, JSON.stringify([golden('v1-minimal')])],
])('a wrong %s is refused (%#)', async (attribute, headers, body) => {
  await expect(receive(headers, body)).rejects.toMatchObject(refused('INVALID_EVENT', attribute));
});

test('a bad event in a batch is named by its index', async () => {
  await expect(receive(BATCH, JSON.stringify([sample(), sample({ id: 7 })]))).rejects.toThrow(
    /index 1 of the batch.*"id"/,
  );
});

test('a batch holds at most 1,000 events, both ways, unless that is raised', async () => {
  const body = JSON.stringify(Array(1001).fill(sample()));
  await expect(receive(BATCH, body)).rejects.toThrow(/1000 events in a batch/);
  const events = await receive(BATCH, body, registryOf({}, { maxBatchLength: 1001 }));
  expect(() => toHttp(registry, events, url)).toThrow(/maxBatchLength/);
});

test.each([
  [STRUCTURED, 17],
  [BINARY, 17],
  [BATCH, 257],
  [{ ...STRUCTURED, 'content-length': String(2 ** 20 + 1) }, 0],
])('an endless body is not read past the limit (%#)', async (headers, chunks) => {
  let pulled = 0;
  const pull = (controller) => controller.enqueue(new Uint8Array(++pulled > 1000 ? -1 : 2 ** 16));
  await expect(receive(headers, new ReadableStream({ pull }, { highWaterMark: 0 }))).rejects.toMatchObject(
    refused('TOO_LARGE'),
  );
  expect(pulled).toBe(chunks);
});

test('wrong arguments are refused', async () => {
  await expect(fromHttp(registry, { headers: {} })).rejects.toThrow(/a Fetch API Request/);
  await expect(fromHttp(new Request(url), registry)).rejects.toThrow(/needs an EventRegistry/);
});

describeWithFirstRelease('two installed versions', () => {
  test.each(RELEASES)('a registry of %s is refused, with the remedy', async (version) => {
    const old = new (await release(version)).EventRegistry({ source: '/shop' });
    await expect(receive(BINARY, '{}', old)).rejects.toThrow(/same version of typemux/);
  });

  test.each(RELEASES)(
    "fromHttp of %s refuses this version's registry, and loses no data",
    async (version) => {
      const request = new Request(url, { method: 'POST', headers: BINARY, body: '{}' });
      await expect((await release(version)).fromHttp(registry, request)).rejects.toThrow(/an EventRegistry/);
    },
  );
});
