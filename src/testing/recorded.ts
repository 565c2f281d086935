import { checkFunction } from '../internal/arguments.js';
import { Recorder } from '../recorder/recorder.js';
import { withPublisher } from '../scope.js';

/**
 * Wraps a test's body, so that each run has a new Recorder in scope. The runner's arguments, such as a row of
 * `test.each`, follow the recorder.
 *
 * @example
 * import { test } from 'node:test';
 * test('placing an order publishes OrderPlaced', recorded(async (recorder) => {
 *   await placeOrder('42');
 *   recorder.single(OrderPlaced);
 * }));
 */
export function recorded<This, A extends unknown[] = []>(
  body: (this: This, recorder: Recorder, ...args: A) => unknown,
): (this: This, ...args: A) => Promise<void> {
  checkFunction(body, 'recorded', 'its argument');
  // It declares no parameter. Jest would take one for a `done` callback, and Vitest for a list of fixtures.
  return async function () {
    // eslint-disable-next-line prefer-rest-params
    const args = [...arguments] as A;
    if (body.length > args.length + 1)
      throw new TypeError(
        'recorded() gives its body no done callback. Make the body async, or return a promise.',
      );
    const recorder = new Recorder();
    await withPublisher(recorder, () => body.call(this, recorder, ...args));
  };
}
