import { describe, expect, test } from '@jest/globals';
import { transformSync } from 'esbuild';
import ts from 'typescript';
import { envelopeOf } from 'typemux/cloudevents';
import { Placed, refused, registryOf } from './setup.js';

const classOf = (source, options?) => {
  const script = `${source}; give(Value)`;
  let type;
  new Function('give', options ? transformSync(script, options).code : script)((given) => (type = given));
  return type;
};
const registryWith = (type, options = {}) => registryOf().addValue(type, { name: 'value', ...options });
const roundTrip = async (registry, value) =>
  (await registry.decode(registry.encode(new Placed(value)))).orderId;
const unencodable = (message) =>
  expect.objectContaining({ ...refused('UNENCODABLE', 'data'), message: expect.stringMatching(message) });

const PRIVATE = 'class Value { #v; constructor(v) { this.#v = v; } get v() { return this.#v; } }';
const inWeakMap = (members, fields = '') =>
  `const state = new WeakMap(); class Value { constructor(v) { state.set(this, v); ${fields} } ${members} }`;
const GETTER = 'get v() { return state.get(this); }';

describe('the text of Object.prototype.toString', () => {
  const Sku = classOf(PRIVATE);

  test.each([
    ['String', Sku, String],
    ['a template', Sku, (sku) => `sku:${sku}`],
    ['String, for a subclass of Map', class extends Map {}, String],
  ])('is refused as the result of %s', (_, type, encode) => {
    const registry = registryWith(type, { encode, decode: () => new type() });
    expect(() => registry.encode(new Placed(new type()))).toThrow(
      unencodable(/orderId is encoded as .*\[object /),
    );
  });

  test("is refused as the result of an event's encode", () => {
    const registry = registryOf({ encode: String, decode: (text) => new Placed(text) });
    expect(() => registry.encode(new Placed('1'))).toThrow(unencodable(/\[object Object\]/));
  });

  test('is stored where a user has typed it', async () => {
    const registry = registryWith(Sku, { encode: ({ v }) => v, decode: (v) => new Sku(v) });
    expect((await roundTrip(registry, new Sku('[object Object]'))).v).toBe('[object Object]');
  });
});

describe('a value whose state is not in its fields', () => {
  const hiding = [
    ['a WeakMap and a getter', classOf(inWeakMap(GETTER))],
    ['a WeakMap and toString', classOf(inWeakMap('toString() { return String(state.get(this)); }'))],
    ['a WeakMap and a method', classOf(inWeakMap('read() { return state.get(this); }'))],
    [
      'a WeakMap that a getter reads through a method',
      classOf(
        inWeakMap('read() { return state.get(this); } get v() { return this.read(); }', 'this.unit = "kg";'),
      ),
    ],
    [
      'a WeakMap, from a constructor with a default',
      classOf(inWeakMap('*[Symbol.iterator]() { yield state.get(this); }').replace('(v)', '(v = 1)')),
    ],
    ['a WeakMap beside a field', classOf(inWeakMap(GETTER, 'this.unit = "kg";'))],
    [
      'a private field, lowered and minified',
      classOf(PRIVATE, { target: 'es2020', minify: true, format: 'iife' }),
    ],
    [
      'a private field with an initialiser, lowered by tsc and minified',
      classOf(
        ts.transpile('class Value { #v = 1; k = 1; get v() { return this.#v; } }', { target: 'es2020' }),
        {
          minify: true,
          format: 'iife',
        },
      ),
    ],
  ];

  test.each(hiding)('is refused when it is registered with no functions: %s', (_, type) => {
    expect(() => registryWith(type).encode(new Placed(new type(5)))).toThrow(
      unencodable(/stored by its fields.*Register it with encode and decode/),
    );
  });

  test.each(hiding)('gets no guessed code when it is not registered: %s', (_, type) => {
    expect(() => registryOf().encode(new Placed(new type(5)))).toThrow(
      unencodable(/, \{ name, encode, decode \}\)/),
    );
  });

  test.each([GETTER, 'read() { return state.get(this); }'])(
    'is refused with decode alone, which would get no fields (%#)',
    (member) => {
      const type = classOf(inWeakMap(member));
      const registry = registryWith(type, { decode: ({ v }) => new type(v) });
      expect(() => registry.encode(new Placed(new type(5)))).toThrow(unencodable(/stored by its fields/));
    },
  );

  test('is refused with decode alone beside a field, unless decode makes that state again', async () => {
    const type = classOf(inWeakMap(GETTER, 'this.unit = "kg";'));
    const registry = registryWith(type, { decode: ({ unit }) => new type(unit.length) });
    expect(() => registry.encode(new Placed(new type(5)))).toThrow(unencodable(/another \.v/));
    expect((await roundTrip(registry, new type(2))).v).toBe(2);
  });

  test('is refused after an instance whose state was empty', () => {
    const type = classOf(inWeakMap(GETTER, 'this.unit = "kg";'));
    const registry = registryWith(type);
    registry.encode(new Placed(new type()));
    expect(() => registry.encode(new Placed(new type(5)))).toThrow(unencodable(/another \.v/));
  });

  test('is refused as an event too', () => {
    const type = classOf(inWeakMap(GETTER));
    expect(() => registryOf({}, {}, type).encode(new type(5))).toThrow(unencodable(/another \.v/));
  });
});

test.each([
  ['no state', 'class Value {}'],
  ['constant getters', 'class Value { get kind() { return "none"; } toString() { return "None"; } }'],
  ['a getter that throws', 'class Value { get v() { throw new Error("none"); } }'],
  ['a getter that changes', 'let n = 0; class Value { get next() { return n++; } }'],
  [
    'a getter that gives itself',
    'class Value { constructor(v) { Object.freeze(this); } get self() { return this; } }',
  ],
  [
    'a cache in a WeakMap',
    `const cache = new WeakMap(); class Value { constructor(v) { this.v = v; }
      get double() { if (!cache.has(this)) cache.set(this, this.v * 2); return cache.get(this); } }`,
  ],
])('a value class with %s needs no functions', async (_, source) => {
  const type = classOf(source);
  expect(await roundTrip(registryWith(type), new type(5))).toStrictEqual(new type(5));
});

test.each([
  ['with fields', 'this.v = v;'],
  ['with no fields', ''],
])('the check leaves a value %s as it was, whatever its getters do', async (_, fields) => {
  const type = classOf(`const cache = new WeakMap(); class Value { constructor(${fields && 'v'}) { ${fields} }
    get cached() { if (!cache.has(this)) cache.set(this, () => 1); return cache.get(this); }
    get lazy() { return (this.pattern ??= new RegExp('a')); }
    get later() { return Promise.reject(new Error('nobody waits for this')); } }`);
  const value = new type(5);
  expect([await roundTrip(registryWith(type), value), value]).toStrictEqual([new type(5), new type(5)]);
});

test('an event may have a getter that reads its envelope', () => {
  class Pinged {
    get id() {
      return envelopeOf(this).id;
    }
  }
  const event = new Pinged();
  expect(registryOf({}, {}, Pinged).encode(event).id).toBe(event.id);
});

test('a frozen value comes back unfrozen, unless its decode freezes it', async () => {
  const type = classOf(
    'class Value { constructor(props) { this.props = Object.freeze(props); Object.freeze(this); } }',
  );
  const frozenParts = async (options) => {
    const copy = await roundTrip(registryWith(type, options), new type({ a: 1 }));
    return { value: Object.isFrozen(copy), props: Object.isFrozen(copy.props) };
  };
  expect(await frozenParts({})).toEqual({ value: false, props: false });
  expect(await frozenParts({ decode: ({ props }) => new type(props) })).toEqual({ value: true, props: true });
});

describe('an object with no class of its own', () => {
  const methods = { isNone: () => true };

  test.each([
    ['methods', Object.create(methods)],
    ['methods from further up', Object.create(Object.create(methods))],
    ['data', Object.create({ currency: 'EUR' })],
    ['an iterator', new Map([[1, 2]]).values()],
    ['a generator', (function* () {})()],
    [
      'an array with methods',
      Object.setPrototypeOf([1], Object.create(Array.prototype, { sum: { value() {} } })),
    ],
  ])('is refused if it inherits anything: %s', (_, value) => {
    expect(() => registryOf().encode(new Placed(value))).toThrow(
      unencodable(/orderId is an object that inherits methods or data.*one of yours that holds it/),
    );
  });

  test.each([null, Object.create(null), {}])(
    'is plain data if it inherits nothing (%#)',
    async (prototype) => {
      const value = Object.assign(Object.create(prototype), { a: 1 });
      expect(await roundTrip(registryOf(), value)).toStrictEqual({ a: 1 });
    },
  );

  test('as the base of a class, it is the reason that addValue gives', () => {
    function Base() {}
    Base.prototype = methods;
    expect(() => registryWith(class extends Base {})).toThrow(/inherits from an object that is no class/);
  });
});

test.each([new Date(0), new Map(), new Set(), Buffer.from('a'), new Uint8Array(1)].map((value) => [value]))(
  'a built-in value with a named property is refused (%#)',
  (value) => {
    expect(() => registryOf().encode(new Placed(Object.assign(value, { note: 'a' })))).toThrow(
      unencodable(/orderId .*named properties/),
    );
  },
);

test("a value's encode and decode are told that they cannot be async", async () => {
  const type = classOf('class Value {}');
  const decode = async () => new type();
  await expect(roundTrip(registryWith(type, { encode: async () => 1, decode }), new type())).rejects.toThrow(
    /is a promise.*cannot be async/,
  );
  await expect(roundTrip(registryWith(type, { encode: () => 1, decode }), new type())).rejects.toThrow(
    /return a Value, but got a promise/,
  );
});
