/* eslint-disable no-unused-private-class-members -- state that nothing reads is the point here */
import { createSecretKey } from 'node:crypto';
import { Decimal } from 'decimal.js';
import { DateTime, Duration } from 'luxon';
import { StoppableEvent } from 'typemux';

// Each function makes a value from a whole number. Different numbers give different values.

class Hidden {
  #cents;
  currency = 'EUR';
  constructor(cents) {
    this.#cents = cents;
  }
  cents() {
    return this.#cents;
  }
}
class Shown {
  static #count = 0;
  #n;
  constructor(n) {
    this.#n = this.#checked(n);
    Shown.#count++;
  }
  #checked(n) {
    return n;
  }
  get n() {
    return this.#n;
  }
  get negated() {
    return new Shown(-this.#n);
  }
}
class Tagged extends Shown {
  get [Symbol.toStringTag]() {
    return 'Tagged';
  }
}
class PartlyShown extends Shown {
  #n;
  constructor(n) {
    super(0);
    this.#n = [n];
  }
  get isEmpty() {
    return this.#n.length === 0;
  }
  toString() {
    return this.#n ? 'some' : 'none';
  }
}
class Printed extends Hidden {
  toString() {
    return `${this.cents()} ${this.currency}`;
  }
}
class Equal extends Hidden {
  equals(other) {
    return this.cents() === other.cents();
  }
}
class InheritsEquals extends Equal {
  #tax;
  constructor(tax) {
    super(0);
    this.#tax = tax;
  }
}
class AsyncEqual extends Hidden {
  equals() {
    return Promise.reject(new Error('never awaited'));
  }
}
class CountingEqual extends Hidden {
  equals() {
    return 1;
  }
}
const amounts = new WeakMap();
class InWeakMap {
  currency = 'EUR';
  constructor(n) {
    amounts.set(this, n);
  }
}
class ShownFromWeakMap {
  constructor(n) {
    amounts.set(this, n);
  }
  toJSON() {
    return amounts.get(this);
  }
}
const [setSlot, getSlot] = [(self, n) => amounts.set(self, n), (self) => amounts.get(self)];
class InSlot {
  constructor(n) {
    setSlot(this, n);
  }
}
class TemporalLike extends InSlot {
  get days() {
    return getSlot(this);
  }
}
class InClosure {
  constructor(n) {
    Object.defineProperty(this, 'read', { value: () => n });
  }
}
class Bag {
  #items;
  constructor(...items) {
    this.#items = items;
  }
  *[Symbol.iterator]() {
    yield* this.#items;
  }
}
class Stopped extends StoppableEvent {
  constructor(reason) {
    super();
    this.stop(reason);
  }
}
const withPrivateField = (Base) =>
  class Extended extends Base {
    #n;
    set(n) {
      this.#n = n;
      return this;
    }
  };
const [SecretList, SecretDate, SecretError] = [Array, Date, Error].map(withPrivateField);
const key = Symbol('key');
const bytesOf = (n) => new Uint32Array([n]);

export const showing = {
  number: (n) => n,
  'a getter': (n) => new Shown(n),
  'a toStringTag': (n) => new Tagged(n),
  'toString()': (n) => new Printed(n),
  'equals()': (n) => new Equal(n),
  'a WeakMap and toJSON()': (n) => new ShownFromWeakMap(n),
  'slots and a getter': (n) => new TemporalLike(n),
  'a non-enumerable property': (n) => Object.defineProperty({}, 'n', { value: n }),
  'an inherited property': (n) => Object.create({ n }),
  'a symbol key': (n) => ({ [key]: n }),
  'a stoppable event': (n) => new Stopped(n),
  'an array with a property': (n) => Object.assign([1], { n }),
  'a Map with a property': (n) => Object.assign(new Map(), { n }),
  'a Date with a property': (n) => Object.assign(new Date(0), { n }),
  'a Buffer with a property': (n) => Object.assign(Buffer.from('a'), { n }),
  'a boxed number': (n) => Object(n),
  'a boxed bigint': (n) => Object(BigInt(n)),
  'a boxed string': (n) => Object(String(n)),
  Date: (n) => new Date(n),
  RegExp: (n) => new RegExp(`a${n}`),
  Error: (n) => new RangeError(`no ${n}`),
  DOMException: (n) => new DOMException(`no ${n}`),
  Buffer: (n) => Buffer.from(String(n)),
  Uint32Array: bytesOf,
  ArrayBuffer: (n) => bytesOf(n).buffer,
  DataView: (n) => new DataView(bytesOf(n).buffer),
  URL: (n) => new URL(`https://example.com/${n}`),
  URLSearchParams: (n) => new URLSearchParams({ n }),
  Headers: (n) => new Headers({ n }),
  KeyObject: (n) => createSecretKey(bytesOf(n)),
  'Intl.Locale': (n) => new Intl.Locale(`en-x-${n}`),
  DateTime: (n) => DateTime.fromMillis(n),
  Duration: (n) => Duration.fromMillis(n),
  Decimal: (n) => new Decimal(n),
};

export const hiding = {
  'a private field beside a public one': (n) => new Hidden(n),
  'getters that show a part': (n) => new PartlyShown(n),
  'an inherited equals()': (n) => new InheritsEquals(n),
  'an async equals()': (n) => new AsyncEqual(n),
  'an equals() that gives a number': (n) => new CountingEqual(n),
  'a WeakMap': (n) => new InWeakMap(n),
  slots: (n) => new InSlot(n),
  'a closure': (n) => ({ read: () => n }),
  'a non-enumerable closure': (n) => new InClosure(n),
  'a class in a closure': (n) =>
    new (class Local {
      read() {
        return n;
      }
    })(),
  'an array subclass': (n) => new SecretList().set(n),
  'a Date subclass': (n) => new SecretDate(0).set(n),
  'an Error subclass': (n) => new SecretError('no').set(n),
  'a proxy': (n) => new Proxy(new Shown(n), {}),
  'an iterator': (n) => [n].values(),
  WeakMap: (n) => new WeakMap([[amounts, n]]),
  WeakSet: (n) => new WeakSet([Object(n)]),
  WeakRef: (n) => new WeakRef(Object(n)),
  Promise: (n) => Promise.resolve(n),
  Blob: (n) => new Blob([bytesOf(n)]),
  'Intl.NumberFormat': (n) => new Intl.NumberFormat('en', { maximumFractionDigits: n % 20 }),
};

export const containers = {
  array: (value) => [0, value],
  object: (value) => ({ a: 0, value }),
  'null prototype': (value) => Object.assign(Object.create(null), { value }),
  'Map key': (value) => new Map([[value, 0]]),
  'Map value': (value) => new Map([[0, value]]),
  Set: (value) => new Set(['other', value]),
  iterable: (value) => new Bag(0, value),
  cause: (value) => new Error('no', { cause: value }),
  AggregateError: (value) => new AggregateError([value], 'no'),
};

/** Pairs of functions: one wraps the published value, and the other the expected one. */
export const matchersOf = (expect) => ({
  objectContaining: [(value) => ({ a: 0, value }), (value) => expect.objectContaining({ value })],
  arrayContaining: [(value) => ['other', value], (value) => expect.arrayContaining([value])],
  ...(expect.arrayOf && { arrayOf: [(value) => [value, value], (value) => expect.arrayOf(value)] }),
  'two negations': [
    (value) => ({ list: [value] }),
    (value) => expect.not.objectContaining({ list: expect.not.arrayContaining([value]) }),
  ],
});

export class Paid {
  constructor(
    readonly value,
    readonly id = 'a',
  ) {}
}

/** Runs an assertion and its negation. If both throw, the matcher could not tell. */
export function verdictOf(assertion, check) {
  const [passes, passesNegated] = [assertion(), assertion().not].map((each) => {
    try {
      check(each);
      return true;
    } catch {
      return false;
    }
  });
  return passes ? 'equal' : passesNegated ? 'different' : 'unknown';
}
