import { inspect, types } from 'node:util';
import { isDifferent, isObject, type Outcome } from '../internal/comparison/compare.js';
import { keysOf, kindOf, stateOf } from '../internal/comparison/state-of.js';
import { isPlainPrototype } from '../internal/describe.js';
import { isAsymmetric } from './asymmetric.js';
import { match, type MatcherContext } from './match.js';

export interface Comparison {
  outcome: Outcome;
  /** How many fields differ, so that the nearest of several events can be found. */
  countMismatches: () => number;
  diff: () => string;
}

const MAX_DIFFED_OBJECTS = 2000;

const isPlain = (value: object): boolean => isPlainPrototype(Object.getPrototypeOf(value) as object | null);

/** Whether a diff can go through `expected` key by key. The runner prints dates, typed arrays and the like. */
function isRecord(expected: unknown): expected is object {
  if (!isObject(expected) || isAsymmetric(expected)) return false;
  return (kindOf(expected).builtIn ?? 'Error') === 'Error' && !(Symbol.iterator in expected);
}

/** The keys for a diff. They include the getters that show private state. */
function shownKeysOf(value: object): (string | symbol)[] {
  const getters = [...stateOf(value).views.keys()].flatMap((step) => /^\.([^()]+)$/.exec(step)?.[1] ?? []);
  return [...keysOf(value), ...getters];
}

/** Wraps the values, because the rules for a whole event are looser than those for a field. */
const differs = (context: MatcherContext, actual: unknown, expected: unknown): boolean =>
  isDifferent(match(context, [actual], [expected]));

export function compareFields(context: MatcherContext, event: object, fields: object): Comparison {
  const isWrong = (key: string | symbol): boolean =>
    !(key in event) || differs(context, Reflect.get(event, key), Reflect.get(fields, key));
  const outcome = match(context, event, fields);
  return {
    outcome,
    countMismatches: () => (isRecord(fields) ? shownKeysOf(fields).filter(isWrong).length : 1),
    diff() {
      const pair = isSmall(fields) ? pairForDiff(context, event, fields, 0) : undefined;
      if (!pair || !isSmall(pair))
        return `It differs at event${outcome?.path ?? ''}. The values are circular, or too large for a diff.`;
      const [expected, actual] = pair;
      // The runner prints neither private state nor, here, classes.
      if (outcome && context.utils.stringify(expected) === context.utils.stringify(actual))
        return `It differs at event${outcome.path}, in its class or in state that a diff does not show.`;
      return (
        context.utils.diff?.(expected, actual) ??
        `Expected: ${inspect(expected)}\nReceived: ${inspect(actual)}`
      );
    },
  };
}

/** A diff repeats an object for each path to it. For entities that refer to each other, that takes minutes. */
function isSmall(value: unknown): boolean {
  const objects = [value].filter(isObject);
  for (const each of objects) {
    const items: unknown[] =
      types.isMap(each) || types.isSet(each)
        ? [...each]
        : ArrayBuffer.isView(each)
          ? []
          : Object.values(each);
    for (const item of items) if (isObject(item) && objects.push(item) > MAX_DIFFED_OBJECTS) return false;
  }
  return true;
}

/** Reduces both sides to what was asked for. A part that matches is shown as expected, so only real differences stand out. */
function pairForDiff(
  context: MatcherContext,
  actual: unknown,
  expected: unknown,
  depth: number,
): [expected: unknown, actual: unknown] {
  if (depth > 0 && !differs(context, actual, expected)) return [expected, expected];
  if (typeof actual !== 'object' || actual === null || depth > 10) return [expected, actual];
  if (Array.isArray(expected) && Array.isArray(actual)) {
    const pairs = actual.map((item: unknown, i) =>
      i < expected.length ? pairForDiff(context, item, expected[i], depth + 1) : [undefined, item],
    );
    return [expected.map((item: unknown, i) => pairs[i]?.[0] ?? item), pairs.map(([, item]) => item)];
  }
  if (!isRecord(expected) || shownKeysOf(expected).length === 0) return [expected, actual];
  const pairs = shownKeysOf(expected).map(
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
