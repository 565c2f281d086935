import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { fromHttp } from 'typemux/cloudevents';
import { Placed, registryOf, sample } from './setup.js';

const anything = { '~standard': { validate: (value) => ({ value }) } };
const registry = registryOf({ schema: anything, decode: (data) => new Placed(data) });
const head = JSON.stringify(sample({ dataversion: undefined, data: undefined })).slice(0, -1);
const eventWith = (json) => `${head},"data":${json}}`;
const INVALID = 'TYPEMUX_INVALID_EVENT';

const withNumbers = (value) =>
  JSON.stringify(value, (_, item) => (typeof item === 'bigint' ? Number(item) : item));

function expectedOf(text, select) {
  try {
    return withNumbers(select(JSON.parse(text)));
  } catch {
    return INVALID;
  }
}

const LONG = '12345678901234567891';
const piece = fc.constantFrom(
  ...'{}[]:,"\\-+.0 \n\u00a0',
  ...[
    LONG,
    `-${LONG}`,
    `0${LONG}`,
    `${LONG}.0`,
    `0.${LONG}`,
    `"${LONG}"`,
    ' '.repeat(70),
    '\\"',
    '\\\\',
    'null',
  ],
);
const { valid } = fc.letrec((tie) => ({
  valid: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom(LONG, `-${LONG}`, `${LONG}.5`, `${LONG}e-3`, '1', 'true'),
    fc.array(piece, { maxLength: 3 }).map((pieces) => JSON.stringify(pieces.join(''))),
    fc.array(tie('valid'), { maxLength: 3 }).map((items) => `[${items.join()}]`),
    fc
      .array(fc.tuple(fc.constantFrom('"a"', '"__proto__"', `"${LONG}"`, LONG), fc.nat(70), tie('valid')), {
        maxLength: 2,
      })
      .map(
        (members) => `{${members.map(([key, gap, value]) => `${key}${' '.repeat(gap)}:${value}`).join()}}`,
      ),
  ),
}));
const edit = fc.tuple(fc.nat(), fc.nat(2), piece);
const apply = (text, [at, cut, put]) =>
  text.slice(0, at % text.length) + put + text.slice((at % text.length) + cut);
const json = fc
  .tuple(valid, fc.array(edit, { maxLength: 2 }))
  .map(([text, edits]) => edits.reduce(apply, text));

test.each([0, 64, 1000])(
  'a long number as a key is refused, with %i spaces before the colon',
  async (gap) => {
    await expect(registry.decode(eventWith(`{${LONG}${' '.repeat(gap)}:1}`))).rejects.toThrow(
      /not valid JSON/,
    );
  },
);

test('the parser accepts what JSON.parse accepts, and gives the same data', async () => {
  const seen = { valid: 0, invalid: 0 };
  const property = fc.asyncProperty(json, async (data) => {
    // A number beyond the range of a double is valid JSON, and is refused on purpose.
    fc.pre(!/e\+?\d{3}/.test(data));
    const expected = expectedOf(eventWith(data), (event) => event.data);
    seen[expected === INVALID ? 'invalid' : 'valid']++;
    const got = await registry.decode(eventWith(data)).then(
      ({ orderId }) => withNumbers(orderId),
      ({ code }) => code,
    );
    expect(got).toBe(expected);
  });
  await fc.assert(property, { seed: 1, numRuns: 5000 });
  expect(Math.min(seen.valid, seen.invalid)).toBeGreaterThan(1000);
});

test('a batch is split as JSON.parse would split it', async () => {
  const glue = (usual) =>
    fc
      .oneof({ arbitrary: fc.constant(''), weight: 8 }, { arbitrary: piece, weight: 1 })
      .map((put) => put + usual);
  const batch = fc.tuple(glue('['), glue(''), valid, glue(','), glue(''), valid, glue(']'), glue(''));
  const headers = { 'content-type': 'application/cloudevents-batch+json' };
  const seen = { valid: 0, invalid: 0 };
  const property = fc.asyncProperty(batch, async (parts) => {
    const body = parts.with(2, eventWith(parts[2])).with(5, eventWith(parts[5])).join('');
    const expected = expectedOf(body, (events) => events.map(({ data }) => data));
    seen[expected === INVALID ? 'invalid' : 'valid']++;
    const got = await fromHttp(registry, new Response(body, { headers })).then(
      (events) => withNumbers(events.map(({ orderId }) => orderId)),
      ({ code }) => code,
    );
    expect(got).toBe(expected);
  });
  await fc.assert(property, { seed: 1, numRuns: 1000 });
  expect(Math.min(seen.valid, seen.invalid)).toBeGreaterThan(200);
});

test.each([NaN, Infinity, new Map([[1, 2]]), new Set([1])].map((value) => [value]))(
  'an event that is given as an object is refused if JSON would lose %p',
  async (orderId) => {
    await expect(registryOf().decode(sample({ data: { orderId } }))).rejects.toThrow(
      /not plain JSON \("orderId" is /,
    );
  },
);

test('a body in windows-1252 keeps its euro sign', async () => {
  const [before, after] = JSON.stringify(sample({ data: { orderId: '€' } })).split('€');
  const body = Buffer.concat([Buffer.from(before), Buffer.of(0x80), Buffer.from(after)]);
  const headers = { 'content-type': 'application/cloudevents+json; charset=windows-1252' };
  expect(await fromHttp(registryOf(), new Response(body, { headers }))).toMatchObject([{ orderId: '€' }]);
});
