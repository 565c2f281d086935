import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { Recorder } from 'typemux';
import 'typemux/jest';
import { containers, hiding, matchersOf, Paid, showing, verdictOf } from './values.js';

const wrappers = {
  ...Object.fromEntries(Object.entries(containers).map(([name, wrap]) => [name, [wrap, wrap]])),
  ...matchersOf(expect),
};
const number = fc.integer({ min: 0, max: 19 });
const twoNumbers = fc.uniqueArray(number, { minLength: 2, maxLength: 2 });
const layers = fc.array(fc.constantFrom(...Object.keys(wrappers)), { maxLength: 3 });
const nameIn = (values) => fc.constantFrom(...Object.keys(values));
const all = { ...showing, ...hiding };

/** What each matcher says of a published value and an expected one, both in the same layers. */
function verdictsOf(published, expected, names) {
  const wrap = (value, side) => names.reduce((inner, name) => wrappers[name][side](inner), value);
  const recorder = new Recorder();
  recorder.publish(new Paid(wrap(published, 0)));
  const fields = { value: wrap(expected, 1) };
  const checks = [
    (assertion) => assertion.toHavePublished(Paid, fields),
    (assertion) => assertion.toHavePublished(Paid, expect.objectContaining(fields)),
    (assertion) => assertion.toHavePublishedTimes(Paid, 1, fields),
  ];
  return [...new Set(checks.map((check) => verdictOf(() => expect(recorder), check)))];
}

const holds = (...args) => fc.assert(fc.property(...args), { seed: 1, numRuns: 150 });

test('no matcher takes a value for a different one', () => {
  holds(nameIn(all), twoNumbers, layers, (name, [n, m], names) => {
    expect(verdictsOf(all[name](n), all[name](m), names)).not.toContain('equal');
  });
});

test('no matcher takes a value for one of another kind', () => {
  const kinds = fc.uniqueArray(nameIn(all), { minLength: 2, maxLength: 2 });
  holds(kinds, twoNumbers, layers, ([one, other], [n, m], names) => {
    expect(verdictsOf(all[one](n + 100), all[other](m + 200 + 20 * n), names)).not.toContain('equal');
  });
});

test('values that show their state match exactly when they are equal', () => {
  holds(nameIn(showing), twoNumbers, layers, (name, [n, m], names) => {
    expect({
      same: verdictsOf(showing[name](n), showing[name](n), names),
      other: verdictsOf(showing[name](n), showing[name](m), names),
    }).toEqual({ same: ['equal'], other: ['different'] });
  });
});

test('equal values that hide their state pass neither an assertion nor its negation', () => {
  holds(nameIn(hiding), number, layers, (name, n, names) => {
    expect(verdictsOf(hiding[name](n), hiding[name](n), names)).toEqual(['unknown']);
  });
});

test('any data matches its clone', () => {
  const data = fc.anything({
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withTypedArray: true,
  });
  holds(data, (value) => {
    expect(verdictsOf(value, structuredClone(value), [])).toEqual(['equal']);
  });
});
