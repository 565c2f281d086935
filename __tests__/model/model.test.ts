import { deepStrictEqual } from 'node:assert';
import { afterEach, expect, jest, test } from '@jest/globals';
import fc from 'fast-check';
import { publish, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { tuning } from '../../src/mux/fast-path/compile-route.js';
import { throwing } from '../support/observe.js';
import { createModel } from './model.js';
import { observe, programs } from './programs.js';

function createLibrary(_, notify) {
  const root = new TypeMux();
  const muxes = [root, root.child('a'), root.child('a.b'), new TypeMux({ parent: root })];
  root.notices.on('*', (kind, { event, error }) => notify(kind, event, error));
  return {
    on: (mux, types, ...rest) =>
      (types ? muxes[mux].on(types, ...rest) : muxes[mux].onAny(...rest)).unsubscribe,
    off: (mux, type, key) => muxes[mux].off(type, key),
    use: (mux, interceptor) => muxes[mux].use(interceptor).unsubscribe,
    close: (mux) => void muxes[mux].close(),
    publish: (mux, event) => muxes[mux].publish(event),
    publishAsync: (mux, event, mode) => muxes[mux].publishAsync(event, { mode }),
    publishAmbient: publish,
    unit: (work, independent) => unitOfWork(work, { independent }),
    inScope: (program) => withPublisher(root, program),
  };
}

// The programs throw many errors, and only their messages are compared. Jest would record 100 frames for each.
Error.stackTraceLimit = 0;

const defaults = { ...tuning };
afterEach(() => void Object.assign(tuning, defaults));

test.each([
  ['the cold path', Infinity, false, (generated) => generated === 0],
  ['the hot path', 1, false, (generated) => generated > 1000],
  ['routes that turn hot on the way', 3, false, (generated) => generated > 100],
  ['the fallback, where code generation is forbidden', 1, true, (generated) => generated === 1],
])('random programs do what the model does, on %s', async (_, hotAfter, forbidden, isExpected) => {
  tuning.hotAfter = hotAfter;
  const generate = forbidden ? throwing(new EvalError('forbidden')) : Function;
  const generations = jest
    .spyOn(globalThis, 'Function')
    .mockImplementation((...source) => generate(...source));
  const property = fc.asyncProperty(programs, async (program) => {
    // Several times as fast as toEqual, on logs of this length.
    deepStrictEqual(await observe(program, createLibrary), await observe(program, createModel));
  });
  await fc.assert(property, {
    seed: Number(process.env.MODEL_SEED ?? 7),
    numRuns: 1000,
    endOnFailure: Boolean(process.env.CI),
  });
  expect(isExpected(generations.mock.calls.length)).toBe(true);
});
