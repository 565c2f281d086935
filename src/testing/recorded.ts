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
  // It declares no parameter, because a runner would take that for a `done` callback.
  return async function (...args) {
    const recorder = new Recorder();
    await withPublisher(recorder, () => body.call(this, recorder, ...args));
  };
}
