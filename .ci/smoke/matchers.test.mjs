import { expect, test } from 'bun:test';
import { Recorder } from 'typemux';
import { matchers } from 'typemux/jest';

expect.extend(matchers);

test('the matchers pass and fail', () => {
  class Paid {
    money = { amount: 5, currency: 'EUR' };
  }
  const recorder = new Recorder();
  recorder.publish(new Paid());
  expect(recorder).toHavePublished(Paid, { money: { amount: expect.any(Number) } });
  expect(() => expect(recorder).toHavePublished(Paid, { money: { amount: 6 } })).toThrow(
    /nearest is event 1/,
  );
});

test("bun's own asymmetric matchers do not hide private state", () => {
  class Money {
    #cents;
    constructor(cents) {
      this.#cents = cents;
    }
    get cents() {
      return this.#cents;
    }
  }
  class Paid {
    parts = [new Money(1)];
    error = new Error('late');
  }
  const recorder = new Recorder();
  recorder.publish(new Paid());
  const having = (cents) => expect.objectContaining({ parts: expect.arrayContaining([new Money(cents)]) });
  expect(recorder).toHavePublished(Paid, having(1));
  expect(recorder).toHavePublished(Paid, { error: new Error('late') });
  expect(() => expect(recorder).toHavePublished(Paid, having(2))).toThrow(/may misjudge this Money/);
});
