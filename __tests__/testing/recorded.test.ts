import { expect, test } from '@jest/globals';
import { currentPublisher, publish } from 'typemux';
import { recorded } from 'typemux/testing';
import { turn } from '../support/async.js';
import { Ping } from '../support/events.js';
import { throwing } from '../support/observe.js';

test.concurrent.each([1, 2, 3])(
  'each run has its own recorder, and gets its row: %i',
  recorded(async (recorder, n) => {
    await turn();
    publish(new Ping(n));
    await turn();
    expect({ events: recorder.events, n }).toEqual({ events: [new Ping(n)], n: expect.any(Number) });
  }),
);

test('a body may be synchronous, its failure rejects, and the scope ends with it', async () => {
  const boom = new Error('boom');
  await expect(recorded(throwing(boom))()).rejects.toBe(boom);
  await expect(recorded(() => 'a value, which Jest would refuse')()).resolves.toBeUndefined();
  expect(currentPublisher()).toBeUndefined();
});

test('a body that expects a done callback fails, instead of ending before its assertions', async () => {
  await expect(recorded((recorder, done) => done?.())()).rejects.toThrow(/no done callback/);
});

test('a call with no body is refused', () => {
  expect(() => recorded()).toThrow(/recorded\(\) needs a function/);
});
