import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { CloudEventError, envelopeOf, fromHttp, toHttp } from 'typemux/cloudevents';
import { golden, Placed, registryOf, sample } from './setup.js';

const registry = registryOf();
const runs = { seed: 20_300_131, numRuns: 1000 };

const key = fc.oneof(
  fc.string({ unit: 'binary', maxLength: 3 }),
  fc.constantFrom('__proto__', '*', '0', 'a.b', '~002e'),
);
const { storable } = fc.letrec((tie) => ({
  storable: fc.oneof(
    { maxDepth: 4 },
    fc.oneof(
      fc.date({ noInvalidDate: true }),
      fc.date({ noInvalidDate: true }).map((date) => date.toISOString()),
      fc.string({ unit: 'binary' }),
      fc.double({ noNaN: true, noDefaultInfinity: true }).map((n) => n + 0),
      fc.constantFrom(null, true, false, '\0\udc00'),
    ),
    fc.array(tie('storable'), { maxLength: 4 }),
    fc.dictionary(key, tie('storable'), { maxKeys: 4, noNullPrototype: true }),
  ),
}));

async function decodesOrRefuses(decoding) {
  const outcome = await decoding.catch((error) => error);
  expect([outcome].flat().every((item) => item instanceof Placed) || outcome instanceof CloudEventError).toBe(
    true,
  );
}

test('JSON values and Dates come back equal, in every HTTP mode', async () => {
  const property = fc.asyncProperty(
    storable,
    fc.constantFrom('structured', 'binary', 'batch'),
    async (details, mode) => {
      const event = new Placed('1', details);
      const [copy] = await fromHttp(registry, toHttp(registry, event, 'http://127.0.0.1/', { mode }));
      expect(copy).toEqual(event);
      expect(envelopeOf(copy)).toEqual(envelopeOf(event));
    },
  );
  await fc.assert(property, runs);
});

test('whatever encodes, decodes to an equal event', async () => {
  const anything = fc.anything({
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withTypedArray: true,
    withSparseArray: true,
    withBoxedValues: true,
    maxKeys: 2,
  });
  const outcomes = { encoded: 0, refused: 0 };
  const property = fc.asyncProperty(anything, async (details) => {
    const event = new Placed('1', details);
    let text;
    try {
      text = JSON.stringify(registry.encode(event));
    } catch (error) {
      outcomes.refused++;
      return expect(error).toBeInstanceOf(CloudEventError);
    }
    outcomes.encoded++;
    expect(await registry.decode(text)).toEqual(event);
  });
  await fc.assert(property, runs);
  expect(Math.min(outcomes.encoded, outcomes.refused)).toBeGreaterThan(100);
});

test('any input either decodes or gets our own error', async () => {
  const names = fc.constantFrom(...Object.keys(JSON.parse(golden('v1-full'))), 'data_base64', 'dataschema');
  const full = golden('v1-full');
  const input = fc.oneof(
    fc.anything({ withBigInt: true, withDate: true, withTypedArray: true, withNullPrototype: true }),
    fc.uint8Array(),
    fc.dictionary(names, fc.jsonValue(), { maxKeys: 2 }).map(sample),
    fc
      .tuple(fc.nat(full.length), fc.nat(3), fc.string({ maxLength: 2 }))
      .map(([at, cut, put]) => full.slice(0, at) + put + full.slice(at + cut)),
  );
  await fc.assert(
    fc.asyncProperty(input, (value) => decodesOrRefuses(registry.decode(value))),
    { ...runs, numRuns: 4000 },
  );
});

test('any request either decodes or gets our own error', async () => {
  const valid = Object.fromEntries(
    toHttp(registry, new Placed('1'), 'http://127.0.0.1/', { mode: 'binary' }).headers,
  );
  const value = fc.oneof(
    fc.string({ unit: fc.constantFrom(...'%"\\ aC0é;=') }),
    fc.constantFrom('application/cloudevents+json', 'application/cloudevents-batch+json', 'a/json;charset=x'),
  );
  const changes = fc.dictionary(fc.constantFrom(...Object.keys(valid), 'ce-datadates', 'ce-x'), value, {
    maxKeys: 2,
  });
  const property = fc.asyncProperty(changes, fc.oneof(fc.json(), fc.uint8Array()), (headers, body) =>
    decodesOrRefuses(fromHttp(registry, new Response(body, { headers: { ...valid, ...headers } }))),
  );
  await fc.assert(property, runs);
});
