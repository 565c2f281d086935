import { inspect } from 'node:util';
import { isPlainPrototype } from '../internal/describe.js';
import { isRecord, keysOf, matches, type MatcherContext } from './match.js';

interface Comparison {
  mismatches: number;
  diff: () => string;
}

const isPlain = (value: object): boolean => isPlainPrototype(Object.getPrototypeOf(value) as object | null);

/** Counts the fields that differ, so that the nearest of several events can be found. */
export function compareFields(context: MatcherContext, event: object, fields: object): Comparison {
  const differs = (key: string | symbol): boolean =>
    !(key in event) || !matches(context, Reflect.get(event, key), Reflect.get(fields, key));
  return {
    mismatches: matches(context, event, fields)
      ? 0
      : Math.max(isRecord(fields) ? keysOf(fields).filter(differs).length : 0, 1),
    diff() {
      const [expected, actual] = pairForDiff(context, event, fields, 0);
      return (
        context.utils.diff?.(expected, actual) ??
        `Expected: ${inspect(expected)}\nReceived: ${inspect(actual)}`
      );
    },
  };
}

/** Reduces both sides to what was asked for. A part that matches is shown as expected, so only real differences stand out. */
function pairForDiff(
  context: MatcherContext,
  actual: unknown,
  expected: unknown,
  depth: number,
): [expected: unknown, actual: unknown] {
  if (matches(context, actual, expected)) return [expected, expected];
  if (typeof actual !== 'object' || actual === null || depth > 10) return [expected, actual];
  if (Array.isArray(expected) && Array.isArray(actual)) {
    const pairs = actual.map((item: unknown, i) =>
      i < expected.length ? pairForDiff(context, item, expected[i], depth + 1) : [undefined, item],
    );
    return [expected.map((item: unknown, i) => pairs[i]?.[0] ?? item), pairs.map(([, item]) => item)];
  }
  if (!isRecord(expected) || (keysOf(expected).length === 0 && !isPlain(expected))) return [expected, actual];
  const pairs = keysOf(expected).map(
    (key) =>
      [
        key,
        ...pairForDiff(context, Reflect.get(actual, key), Reflect.get(expected, key), depth + 1),
      ] as const,
  );
  return [
    Object.fromEntries(pairs.map(([key, item]) => [key, item])),
    Object.fromEntries(pairs.filter(([key]) => key in actual).map(([key, , item]) => [key, item])),
  ];
}

export function describeFields(context: MatcherContext, fields: object): string {
  return isPlain(fields) && Reflect.ownKeys(fields).length === 0
    ? ''
    : ` with ${context.utils.stringify(fields)}`;
}
