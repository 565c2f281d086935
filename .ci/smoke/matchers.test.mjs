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
