import { stripVTControlCharacters } from 'node:util';
import { describe, expect, test } from '@jest/globals';
import { publish, Recorder, TypeMux } from 'typemux';
import { matchers } from 'typemux/jest';
import { recorded } from 'typemux/testing';
import { gate } from '../support/async.js';
import { OrderEvent, OrderPlaced, OrderShipped, Ping, Pong } from '../support/events.js';

class Paid {
  constructor(
    readonly orderId,
    readonly money,
    readonly at = new Date(0),
  ) {}
}

const recorder = new Recorder();
recorder.publish(new OrderPlaced('41'));
recorder.publish(new Paid('41', { amount: 5, currency: 'EUR' }));
recorder.publish(new Paid('42', { amount: 7, currency: 'EUR' }));

const LIST = `Recorded:
  1. OrderPlaced { orderId: '41' }
  2. Paid { orderId: '41', money: { amount: 5, currency: 'EUR' }, at: 1970-01-01T00:00:00.000Z }
  3. Paid { orderId: '42', money: { amount: 7, currency: 'EUR' }, at: 1970-01-01T00:00:00.000Z }`;

function messageOf(assertion) {
  try {
    assertion();
  } catch (error) {
    return stripVTControlCharacters(error.message);
  }
  return 'it passed';
}

test('toHavePublished matches classes, partial fields and asymmetric matchers', () => {
  expect(recorder).toHavePublished(OrderEvent);
  expect(recorder).toHavePublished(Paid, {
    orderId: '42',
    money: { amount: expect.any(Number) },
    at: new Date(0),
  });
  expect(recorder).toHavePublished(Paid, expect.objectContaining({ orderId: '42' }));
  expect(recorder).not.toHavePublished(Paid, expect.objectContaining({ orderId: '43' }));
  expect(recorder).not.toHavePublished(Paid, { orderId: '41', money: { amount: 7 } });
  expect(recorder).not.toHavePublished(Paid, { at: new Date(1) });
  expect(recorder).not.toHavePublished(Paid, { misspelt: undefined });
  expect(recorder).not.toHavePublished(OrderShipped);
});

test('the counting and ordering matchers', () => {
  expect(recorder).toHavePublishedTimes(Paid, 2);
  expect(recorder).toHavePublishedTimes(Ping, 0);
  expect(recorder).toHavePublishedInOrder(OrderEvent, Paid, Paid);
  expect(recorder).not.toHavePublishedInOrder(Paid, Paid, Paid);
  expect(recorder).not.toHavePublishedNothing();
  expect(new Recorder()).toHavePublishedNothing();
});

describe('failure messages', () => {
  test.each([
    [
      () => expect(recorder).toHavePublished(Paid, { orderId: '43', money: { amount: 7 } }),
      `Expected Paid with {"money": {"amount": 7}, "orderId": "43"}. The nearest is event 3:

- Expected
+ Received

  Object {
    "money": Object {
      "amount": 7,
    },
-   "orderId": "43",
+   "orderId": "42",
  }`,
    ],
    [
      () => expect(recorder).toHavePublished(Ping, { n: 1 }),
      'Expected Ping with {"n": 1}, but no event of that class was published.',
    ],
    [
      () => expect(recorder).not.toHavePublished(Paid, { orderId: '42' }),
      'Expected no Paid with {"orderId": "42"}, but event 3 matches.',
    ],
    [() => expect(recorder).toHavePublishedTimes(Paid, 1), 'Expected 1 of Paid, but found 2.'],
    [() => expect(recorder).not.toHavePublishedTimes(Paid, 2), 'Expected other than 2 of Paid, but found 2.'],
    [
      () => expect(recorder).toHavePublishedInOrder(Paid, OrderPlaced),
      'Expected Paid, then OrderPlaced, but no OrderPlaced came after event 2.',
    ],
    [
      () => expect(recorder).toHavePublishedInOrder(Pong, Paid),
      'Expected Pong, then Paid, but no Pong came.',
    ],
    [
      () => expect(recorder).not.toHavePublishedInOrder(OrderPlaced, Paid),
      'Expected not OrderPlaced, then Paid, but events 1, 2 are in that order.',
    ],
    [() => expect(recorder).toHavePublishedNothing(), 'Expected no events, but found 3.'],
  ])('%# says what was expected, and lists what was recorded', (assertion, problem) => {
    expect(messageOf(assertion)).toBe(`${problem}\n\n${LIST}`);
  });

  test('an empty recorder hints at the scope', () => {
    expect(messageOf(() => expect(new Recorder()).not.toHavePublishedNothing())).toBe(
      'Expected some event.\n\nNothing was recorded. Did the code run inside withPublisher(recorder, ...)?',
    );
  });

  test('a second copy of the class is pointed out', () => {
    expect(messageOf(() => expect(recorder).toHavePublished(class Paid {}))).toContain('also named Paid');
  });

  test.each([
    [() => expect(new TypeMux()).not.toHavePublished(Ping), /needs a Recorder.*Recorder.attach/],
    [() => expect(recorder).not.toHavePublished(undefined), /circular import/],
    [() => expect(recorder).not.toHavePublished(Ping, 'n'), /an object of fields/],
    [() => expect(recorder).not.toHavePublishedTimes(Ping), /a count/],
    [() => expect(recorder).not.toHavePublishedInOrder(), /at least one/],
    [() => expect(recorder).not.toHavePublishedNothing(Ping), /no argument/],
  ])('misuse fails under .not too (%#)', (assertion, message) => {
    expect(messageOf(assertion)).toMatch(message);
  });
});

describe("the manual's set-up under test.concurrent", () => {
  const bothRunning = gate();
  let running = 0;
  for (const n of [1, 2]) {
    test.concurrent(
      `test ${n} records only its own events`,
      recorded(async (own) => {
        if (++running === 2) bothRunning.open();
        await bothRunning.opened;
        publish(new Ping(n));
        expect(own.events).toEqual([new Ping(n)]);
      }),
    );
  }
});

describe('hidden differences', () => {
  class Failed extends Error {}
  class Money {
    #amount;
    constructor(amount) {
      this.#amount = amount;
    }
    equals(other) {
      return this.#amount === other.#amount;
    }
  }
  class Weight {
    #grams;
    constructor(grams) {
      this.#grams = grams;
    }
    get grams() {
      return this.#grams;
    }
  }
  const key = Symbol('key');
  const holding = (event) => {
    const one = new Recorder();
    return (one.publish(event), one);
  };

  test.each([
    ['an error', (n) => new Failed(`no ${n}`)],
    ["an error's field", (n) => Object.assign(new Failed('no'), { n })],
    ['a symbol key', (n) => Object.assign(new Pong(), { [key]: n })],
    ['a nested symbol key', (n) => new Paid('1', { [key]: n })],
    ['a value with equals()', (n) => new Paid('1', new Money(n))],
    ['such a value in a Map', (n) => new Paid('1', new Map([['a', [new Money(n)]]]))],
    ['a value with a getter', (n) => new Paid('1', new Weight(n))],
  ])('in %s are seen', (_, create) => {
    const one = holding(create(5));
    expect(one).toHavePublished(create(5).constructor, create(5));
    expect(one).not.toHavePublished(create(5).constructor, create(999));
  });

  test('that nothing shows are an error', () => {
    class Secret {
      #value = 1;
      check(value) {
        return value === this.#value;
      }
    }
    const one = holding(new Paid('1', new Secret()));
    expect(() => expect(one).toHavePublished(Paid, { money: new Secret() })).toThrow(
      /Give the class equals\(\) or a getter/,
    );
  });

  test('a nested diff marks only what was asked for', () => {
    const message = messageOf(() => expect(recorder).toHavePublished(Paid, { money: { amount: 6 } }));
    expect(message.match(/^[+-] +"\w+/gm).map((line) => line.replace(/ +/, ''))).toEqual([
      '-"amount',
      '+"amount',
    ]);
  });
});

test('toHavePublishedTimes with no fields needs no runner', () => {
  const recorder = new Recorder();
  recorder.publish(new Ping());
  const { toHavePublishedTimes } = matchers;
  expect([1, 2].map((n) => toHavePublishedTimes(recorder, Ping, n).pass)).toEqual([true, false]);
});
