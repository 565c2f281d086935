import { expect, test } from '@jest/globals';
import { envelopeOf, EventRegistry, fromHttp, toHttp } from 'typemux/cloudevents';

const DATASCHEMA = 'https://example.com/placed.json';

function registered(own) {
  class Placed {}
  const registry = new EventRegistry({ source: '/shop' }).add(Placed, {
    type: 'placed',
    envelope: () => own,
  });
  return { registry, event: new Placed() };
}

test('envelope gives extensions and dataschema, which are written and come back', async () => {
  const extensions = { region: 'eu', priority: 3, urgent: false, note: '' };
  const { registry, event } = registered({
    dataschema: DATASCHEMA,
    extensions: { ...extensions, none: undefined },
  });
  const expected = { dataschema: DATASCHEMA, extensions };
  expect(envelopeOf(event)).toMatchObject(expected);
  expect(registry.encode(event)).toMatchObject({ dataschema: DATASCHEMA, ...extensions });
  const [copy] = await fromHttp(registry, toHttp(registry, event, 'http://127.0.0.1/'));
  const { dataschema, extensions: received } = envelopeOf(copy);
  expect({ dataschema, extensions: received }).toEqual(expected);
});

test.each([
  [{ dataschema: 'placed.json' }, /an absolute URI as dataschema/],
  [{ extensions: 'region' }, /a plain object as extensions/],
  [{ extensions: new Map([['region', 'eu']]) }, /a plain object as extensions/],
  [{ extensions: { tenantId: 'a' } }, /"tenantId".*lower-case/],
  [{ extensions: { data: 'a' } }, /"data".*typemux writes/],
  [{ extensions: { dataversion: 2 } }, /"dataversion".*typemux writes/],
  [{ extensions: { partitionkey: 'a' } }, /"partitionkey".*typemux writes/],
  [{ extensions: { region: 'a\r\nb' } }, /no control characters.* as region/],
  [{ extensions: { size: 2 ** 31 } }, /32-bit integer as size/],
  [{ extensions: { size: 1.5 } }, /32-bit integer as size/],
])('envelope may not give %p', (own, message) => {
  const { registry, event } = registered(own);
  expect(() => registry.encode(event)).toThrow(
    expect.objectContaining({ code: 'TYPEMUX_UNENCODABLE', message: expect.stringMatching(message) }),
  );
});
