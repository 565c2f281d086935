import { stripVTControlCharacters } from 'node:util';
import { runInNewContext } from 'node:vm';
import { describe, expect, jest, test } from '@jest/globals';
import { transformSync } from 'esbuild';
import { Recorder } from 'typemux';
import 'typemux/jest';
import ts from 'typescript';
import { hiding, Paid, showing, verdictOf } from './values.js';

const hidden = hiding['a private field beside a public one'];
const shown = showing['a getter'];

function recording(...events) {
  const recorder = new Recorder();
  events.forEach((event) => recorder.publish(event));
  return recorder;
}
const verdict = (published, expected) =>
  verdictOf(
    () => expect(recording(new Paid(published))),
    (assertion) => assertion.toHavePublished(Paid, { value: expected }),
  );
const verdicts = (create) => ({ same: verdict(create(1), create(1)), other: verdict(create(1), create(2)) });
const SEEN = { same: 'equal', other: 'different' };
const UNSEEN = { same: 'unknown', other: 'unknown' };

test.each(Object.entries(showing))('%s is compared', (_, create) => {
  expect(verdicts(create)).toEqual(SEEN);
});

test.each(Object.entries(hiding))('%s cannot be compared, except with itself', (_, create) => {
  const value = create(1);
  expect({ ...verdicts(create), itself: verdict(value, value) }).toEqual({ ...UNSEEN, itself: 'equal' });
});

test('a member that throws is passed over, if another shows the state', () => {
  class Duration {
    #seconds;
    constructor(seconds) {
      this.#seconds = seconds;
    }
    get seconds() {
      return this.#seconds;
    }
    valueOf() {
      throw new TypeError('use compare()');
    }
  }
  expect(verdicts((n) => new Duration(n))).toEqual(SEEN);
});

test('equals() may be a field, and its no counts against plain data', () => {
  class Id {
    constructor(readonly n) {}
    equals(other) {
      return other instanceof Id && other.n === this.n;
    }
  }
  const closure = (n) => ({ get: () => n, equals: (other) => other.get() === n });
  expect({ ...verdicts(closure), plain: verdict({ n: 1 }, new Id(1)) }).toEqual({
    ...SEEN,
    plain: 'different',
  });
});

describe('lowered private fields', () => {
  const sourceWith = (member) =>
    `class Money { #cents; currency = 'EUR'; constructor(n) { this.#cents = this.#check(n); } #check(n) { return n; } ${member} }`;
  const helpers = `const map = new WeakMap();
    const _classPrivateFieldGet = (fields, self) => fields.get(self), _class_private_field_get = (self, fields) => fields.get(self);
    const _classPrivateFieldSet = (fields, self, n) => fields.set(self, n), _class_private_field_set = (self, fields, n) => fields.set(self, n);`;
  const byHand = (set, get) => (source) =>
    `${helpers} class Money { constructor(n) { this.currency = 'EUR'; ${set}; } ${source.includes('get cents') ? 'get ' : ''}cents() { return ${get}; } }`;

  test.each([
    ['TypeScript', (source) => ts.transpile(source, { target: ts.ScriptTarget.ES2020 })],
    ['esbuild', (source) => transformSync(source, { target: 'es2020' }).code],
    ['a minifier', (source) => transformSync(source, { minify: true }).code],
    ['Babel', byHand('_classPrivateFieldSet(map, this, n)', '_classPrivateFieldGet(map, this)')],
    ['SWC', byHand('_class_private_field_set(this, map, n)', '_class_private_field_get(this, map)')],
  ])('are found after %s, in another realm', (_, compile) => {
    const verdictsWith = (member) => {
      const Money = runInNewContext(`${compile(sourceWith(member))}; Money`);
      return verdicts((n) => new Money(n));
    };
    expect({
      method: verdictsWith('cents() { return this.#cents; }'),
      getter: verdictsWith('get cents() { return this.#cents; }'),
    }).toEqual({ method: UNSEEN, getter: SEEN });
  });
});

test.each([
  ['return [...this.#x];', SEEN],
  ['return this.#x.join();', SEEN],
  ['return this.#x ?? [];', SEEN],
  ['return this.#x.length;', UNSEEN],
  ['return this.#x[1];', UNSEEN],
  ['return !this.#x;', UNSEEN],
  ['return 0 < this.#x;', UNSEEN],
  ['return Math.sign(this.#x);', UNSEEN],
  ['/* not this.#x */ return 1;', UNSEEN],
  ['throw new Error(`no ${this.#x.length}`);', UNSEEN],
])('a getter with %s', (body, expected) => {
  const Value = runInNewContext(`(class { #x; constructor(n) { this.#x = [n]; } get x() { ${body} } })`);
  expect(verdicts((n) => new Value(n))).toEqual(expected);
});

test('built-in values match those of another realm, and a faked Date matches a real one', () => {
  const source = (n) =>
    `[new Date(${n}), new Map([[1, new Set([${n}])]]), new Uint8Array([${n}]), new Error('${n}')]`;
  const real = new Date(5);
  jest.useFakeTimers({ now: 5 });
  const faked = new Date();
  jest.useRealTimers();
  const own = [new Date(1), new Map([[1, new Set([1])]]), new Uint8Array([1]), new Error('1')];
  expect({
    same: verdict(runInNewContext(source(1)), own),
    other: verdict(runInNewContext(source(2)), own),
    dates: [verdict(real, faked), verdict(faked, real)],
  }).toEqual({ ...SEEN, dates: ['equal', 'equal'] });
});

class Pending {}
class Done {
  constructor() {
    Object.freeze(this);
  }
  accept(visitor) {
    visitor.visit(this);
  }
}
class Euros {
  n = 1;
}
class Dollars {
  n = 1;
}
function cyclic(n) {
  const value = { n };
  return Object.assign(value, { self: value });
}

test.each([
  ['{} and a Date', new Date(), {}, 'different'],
  ['{} and a Map', new Map([[1, 2]]), {}, 'different'],
  ['{} and a value with private state', hidden(1), {}, 'different'],
  ['{} inside a matcher and a getter', [shown(1)], expect.arrayContaining([{}]), 'different'],
  ['{} and a plain object', { a: 1 }, {}, 'equal'],
  ['classes with no fields', new Pending(), new Done(), 'different'],
  ['a class with no fields and a plain object', { a: 1 }, new Done(), 'different'],
  ['one class with no fields', new Done(), new Done(), 'equal'],
  ['classes with the same fields', new Euros(), new Dollars(), 'different'],
  ['an instance and its plain fields', { n: 1 }, new Euros(), 'equal'],
  ['a Set and an array', new Set([1]), [1], 'different'],
  ['an array with a further property', Object.assign([1], { n: 1 }), [1], 'different'],
  ['an error with a further property', Object.assign(new Error('no'), { code: 1 }), new Error('no'), 'equal'],
  ['the public part of a value', hidden(1), { currency: 'EUR' }, 'equal'],
  ['a visible difference beside hidden state', [hidden(1), 1], [hidden(1), 2], 'different'],
  [
    'a Set whose first fit is not the right one',
    new Set([{ a: 1, b: 1 }, { a: 1 }]),
    new Set([{ a: 1 }, { b: 1 }]),
    'equal',
  ],
  ['cycles', cyclic(1), cyclic(1), 'equal'],
  ['different functions', Math.min, Math.max, 'different'],
  ['expect.any', hidden(1), expect.any(hidden(1).constructor), 'equal'],
  [
    'a matcher that skips the hidden value',
    { a: 1, b: hidden(1) },
    expect.objectContaining({ a: 1 }),
    'equal',
  ],
  [
    'a part of a value in objectContaining',
    { a: { b: 1, c: 1 } },
    expect.objectContaining({ a: { b: 1 } }),
    'different',
  ],
  ['objectContaining of a hidden value', hidden(1), expect.objectContaining(hidden(2)), 'unknown'],
  ['objectContaining of a Date', new Date(1), expect.objectContaining(new Date(2)), 'different'],
  ['not.objectContaining of a Date', new Date(1), expect.not.objectContaining(new Date(2)), 'equal'],
  ['a certain item beside one in doubt', [hidden(1), 1], expect.arrayContaining([hidden(1), 2]), 'different'],
  ['not.arrayContaining in doubt', [hidden(1)], expect.not.arrayContaining([hidden(1)]), 'unknown'],
  ['not.arrayOf', [shown(1), shown(2)], expect.not.arrayOf(shown(1)), 'equal'],
])('%s', (_, published, expected, outcome) => {
  expect(verdict(published, expected)).toBe(outcome);
});

test("a custom matcher that uses the runner's equality cannot pass falsely", () => {
  expect.extend({
    toStartWithItem(list, item) {
      return { pass: this.equals(list[0], item), message: () => 'It starts with another item.' };
    },
  });
  expect({
    hidden: verdict([hidden(1)], expect.toStartWithItem(hidden(2))),
    plain: verdict([{ n: 1 }], expect.toStartWithItem({ n: 1 })),
  }).toEqual({ hidden: 'unknown', plain: 'equal' });
});

describe('with several events', () => {
  const sure = hidden(1);
  const recorder = recording(new Paid(hidden(1), 'a'), new Paid(sure, 'a'), new Paid(hidden(1), 'b'));

  test('one certain match is enough', () => {
    expect(recorder).toHavePublished(Paid, { value: sure });
  });

  test('toHavePublishedTimes counts those that have the fields', () => {
    expect(recorder).toHavePublishedTimes(Paid, 2, { id: 'a' });
    expect(recorder).toHavePublishedTimes(Paid, 0, { id: 'c', value: hidden(1) });
    expect(() => expect(recorder).toHavePublishedTimes(Paid, 3, { id: 'a' })).toThrow(
      /3 of Paid with .*found 2/,
    );
  });

  test('toHavePublishedTimes throws for each count that may be right', () => {
    const verdictFor = (times) =>
      verdictOf(
        () => expect(recorder),
        (assertion) => assertion.toHavePublishedTimes(Paid, times, { id: 'a', value: sure }),
      );
    expect([0, 1, 2, 3].map(verdictFor)).toEqual(['different', 'unknown', 'unknown', 'different']);
  });
});

describe('messages', () => {
  const messageOf = (published, expected) => {
    try {
      expect(recording(new Paid(published))).toHavePublished(Paid, { value: expected });
    } catch (error) {
      return stripVTControlCharacters(error.message);
    }
  };

  test('entities that refer to each other get the path of the difference, in place of a diff', () => {
    const orderOf = (total) => {
      const order = { total, lines: [] };
      for (let n = 0; n < 5; n++) order.lines.push({ n, order });
      return order;
    };
    expect(messageOf(orderOf(1), orderOf(2))).toContain(
      'It differs at event.value.total. The values are circular',
    );
  });

  test('a doubt names the place, the state and the remedy', () => {
    expect(messageOf([hidden(1)], [hidden(1)])).toBe(
      'toHavePublished() cannot tell whether event 1 matches at event.value[0]. Hidden hides state: no getter, toJSON, ' +
        'valueOf or toString shows all of #cents. Give the class equals() or a getter for each private field. ' +
        'If it is not yours, add an equality tester to your runner.',
    );
    const create = hiding['an async equals()'];
    expect(messageOf(create(1), create(1))).toMatch(/equals\(\) gave a promise. Let it return true or false/);
  });

  test('a difference that a diff would not show is named', () => {
    const create = showing['equals()'];
    expect(messageOf(create(1), create(2))).toContain('It differs at event.value');
    expect(messageOf(shown(1), shown(2))).toMatch(/- +"n": 2,\n\+ +"n": 1/);
  });
});

test.each([
  [[Promise.resolve({ id: 'b' })], /got a promise. Await it/],
  [[[]], /an object of fields, but got an array/],
  [[() => false], /an object of fields/],
  [[new Map([['id', 'b']])], /an instance of Map/],
  [[null], /an object of fields/],
  [[{}, { id: 'b' }], /no argument after the fields/],
])('arguments that would assert nothing are refused (%#)', (args, message) => {
  const assertion = expect(recording());
  expect(() => assertion.not.toHavePublished(Paid, ...args)).toThrow(message);
  expect(() => assertion.toHavePublishedTimes(Paid, 0, ...args)).toThrow(message);
});
