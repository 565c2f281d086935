import { createServer } from 'node:http';
import { describe, expect, test } from '@jest/globals';
import { fromHttp, toHttp } from 'typemux/cloudevents';
import { serving } from '../support/http.js';
import { runScript } from '../support/process.js';
import { Placed, refused, registryOf } from './setup.js';

class Money {
  constructor(readonly cents) {}
}

const registry = registryOf().addValue(Money, { name: 'money' });
const lines = (item, length = 750) => new Placed(Array.from({ length }, (_, i) => item(i)));
/** The JSON type does not tell these apart, so each value takes an entry. */
const mixed = (length) => lines((i) => (i % 2 ? new Money(i) : {}), length);

describe('headers in binary mode', () => {
  const server = (options = {}) =>
    createServer(
      options,
      (request, response) => void fromHttp(registry, request).then(() => response.writeHead(204).end()),
    );
  const post = async (url, event, options = {}) =>
    (await fetch(toHttp(registry, event, url, { mode: 'binary', ...options }))).status;

  test('fit a Node server for 750 values among nulls', async () => {
    const event = lines((i) => ({ discount: i ? new Money(i) : null }));
    expect(await serving(server(), (url) => post(url, event))).toBe(204);
  });

  test('are refused over the limit, with the remedy', () => {
    expect(() => toHttp(registry, mixed(2000), 'http://127.0.0.1/', { mode: 'binary' })).toThrow(
      expect.objectContaining({
        ...refused('TOO_LARGE', 'datavalues'),
        message: expect.stringMatching(/in ce-datavalues.*mode: 'structured'/),
      }),
    );
  });

  test('are either refused by toHttp or accepted by a Node server', async () => {
    const outcomes = new Set();
    await serving(server(), async (url) => {
      for (let size = 15_500; size < 16_500; size += 25) {
        const headers = { authorization: 'x'.repeat(size) };
        outcomes.add(await post(url, new Placed('1'), { headers }).catch(({ code }) => code));
      }
    });
    expect([...outcomes]).toEqual([204, 'TYPEMUX_TOO_LARGE']);
  });

  test('may be larger with maxHeaderBytes', async () => {
    const roomy = server({ maxHeaderSize: 64_000 });
    expect(await serving(roomy, (url) => post(url, mixed(2000), { maxHeaderBytes: 60_000 }))).toBe(204);
  });
});

test('a batch of exactly the limit is written, and one byte more is refused', async () => {
  const events = [new Placed('é'), new Placed('2')];
  const size = (await toHttp(registry, events, 'http://127.0.0.1/').arrayBuffer()).byteLength;
  const write = (maxBatchBytes) => () =>
    toHttp(registryOf({}, { maxBatchBytes }), events, 'http://127.0.0.1/');
  expect(write(size)).not.toThrow();
  expect(write(size - 1)).toThrow(/maxBatchBytes/);
});

test('an event of exactly the limit is written, whatever it holds', () => {
  const event = new Placed([
    [],
    {},
    [0, ''],
    { a: undefined, '': null },
    new Map([[0, 0]]),
    new Set([0]),
    Buffer.alloc(3),
    new Date(0),
  ]);
  const large = new Placed(Array(200).fill(event.orderId));
  const maxEventBytes = JSON.stringify(registry.encode(large)).length;
  expect(() => registryOf({}, { maxEventBytes }).encode(large)).not.toThrow();
});

test('under a small heap, ten times the limit is refused', async () => {
  const { stdout, stderr } = await runScript(
    `import { EventRegistry, toHttp } from 'typemux/cloudevents';
    class Thing { constructor(x) { this.x = x; } }
    const registry = new EventRegistry({ source: '/a' }).add(Thing, { type: 'thing' }).addValue(Thing, { name: 'thing' });
    const encode = (x) => registry.encode(new Thing(x));
    const filled = (target, count, put) => { for (let i = 0; i < count; i++) put(target, 1e6 + i); return target; };
    const cases = {
      batch: () => toHttp(registry, Array(1000).fill(new Thing('a'.repeat(160_000))), 'http://127.0.0.1/'),
      dates: () => encode(Array(1e6).fill(new Date(0))),
      numbers: () => encode(Array(5e6).fill(0)),
      lists: () => encode(Array(3.5e6).fill([])),
      bigints: () => encode(Array(2.6e6).fill(1n)),
      values: () => encode(Array(1.3e6).fill(new Thing(0))),
      map: () => encode(filled(new Map(), 9e5, (map, i) => map.set(i, 0))),
      set: () => encode(filled(new Set(), 1.3e6, (set, i) => set.add(i))),
      record: () => encode(filled({}, 5e5, (record, i) => (record['k' + i] = 123456789))),
      bytes: () => encode(Buffer.alloc(2e8)),
    };
    for (const [name, run] of Object.entries(cases)) {
      try { run(); console.log(name, 'ok'); } catch (error) { console.log(name, error.code); }
    }`,
    { flags: ['--max-old-space-size=128'] },
  );
  const names = ['batch', 'dates', 'numbers', 'lists', 'bigints', 'values', 'map', 'set', 'record', 'bytes'];
  expect({ stdout, stderr }).toEqual({
    stdout: names.map((name) => `${name} TYPEMUX_TOO_LARGE\n`).join(''),
    stderr: '',
  });
});
