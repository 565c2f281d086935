import { inspect, types } from 'node:util';
import { classNameOf } from '../internal/describe.js';
import { classWithHiddenState, prototypesOf } from '../internal/hidden-state.js';

/** What Jest, Vitest and bun:test give a matcher as `this`. bun:test lacks the optional members. */
export interface MatcherContext {
  equals(actual: unknown, expected: unknown, testers: unknown[]): boolean;
  customTesters?: ((actual: unknown, expected: unknown, testers: unknown[]) => boolean | undefined)[];
  utils: {
    diff?(expected: unknown, actual: unknown): string | null | undefined;
    stringify(value: unknown): string;
    iterableEquality?: unknown;
  };
}

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;
const prototypeOf = (value: object): object | null => Object.getPrototypeOf(value) as object | null;

/** Whether `expected` is compared key by key. The runner compares dates, typed arrays and the like. */
export function isRecord(expected: unknown): expected is object {
  if (!isObject(expected) || 'asymmetricMatch' in expected) return false;
  return (
    types.isNativeError(expected) ||
    (Object.prototype.toString.call(expected) === '[object Object]' && !(Symbol.iterator in expected))
  );
}

function hasHiddenState(value: object): boolean {
  const prototype = prototypeOf(value);
  return (
    prototype !== null && !types.isNativeError(value) && classWithHiddenState({ prototype }) !== undefined
  );
}

/** The keys to compare. They include symbols, an error's message, and the getters that show #private state. */
export function keysOf(expected: object): (string | symbol)[] {
  const own = Reflect.ownKeys(expected).filter((key) =>
    Object.prototype.propertyIsEnumerable.call(expected, key),
  );
  if (types.isNativeError(expected))
    return [...new Set([...own, 'name', 'message', ...['cause', 'errors'].filter((key) => key in expected)])];
  if (!hasHiddenState(expected)) return own;
  const members = prototypesOf({ prototype: prototypeOf(expected) as object }).flatMap((prototype) =>
    Object.entries(Object.getOwnPropertyDescriptors(prototype)),
  );
  return [...own, ...members.filter(([, member]) => 'get' in member).map(([name]) => name)];
}

/** Matches as `toMatchObject` does, but never takes two values for equal because their differences are hidden. */
export function matches(
  context: MatcherContext,
  actual: unknown,
  expected: unknown,
  ancestors: readonly unknown[][] = [],
): boolean {
  if (Object.is(actual, expected) || ancestors.some(([a, e]) => a === actual && e === expected)) return true;
  const testers = [...(context.customTesters ?? []), context.utils.iterableEquality].filter(Boolean);
  if (!isObject(expected) || !isObject(actual) || 'asymmetricMatch' in expected)
    return context.equals(actual, expected, testers);
  for (const tester of context.customTesters ?? []) {
    const verdict = tester.call(context, actual, expected, testers);
    if (verdict !== undefined) return verdict;
  }

  const isSameClass = prototypeOf(actual) === prototypeOf(expected);
  if (isSameClass && typeof Reflect.get(prototypeOf(expected) ?? {}, 'equals') === 'function') {
    return Boolean((actual as { equals(other: unknown): unknown }).equals(expected));
  }
  const match = (a: unknown, e: unknown): boolean =>
    matches(context, a, e, [...ancestors, [actual, expected]]);
  if (Array.isArray(expected))
    return (
      Array.isArray(actual) &&
      actual.length === expected.length &&
      [...(expected as unknown[])].every((item, i) => match(actual[i], item))
    );
  if (types.isMap(expected) || types.isSet(expected)) {
    if (!(types.isMap(expected) ? types.isMap(actual) : types.isSet(actual))) return false;
    const remaining = [...(actual as Iterable<unknown>)];
    const take = (item: unknown): boolean => {
      const index = remaining.findIndex((other) => match(other, item));
      return index >= 0 && remaining.splice(index, 1).length > 0;
    };
    return [...(expected as Iterable<unknown>)].every(take) && remaining.length === 0;
  }
  if (!isRecord(expected))
    return context.equals(actual, expected, testers) && matchesAsText(actual, expected);
  return (
    matchesHiddenState(actual, expected) &&
    keysOf(expected).every(
      (key) => key in actual && match(Reflect.get(actual, key), Reflect.get(expected, key)),
    )
  );
}

/** Older runners take any two URLs for equal. */
function matchesAsText(actual: object, expected: object): boolean {
  return classNameOf(expected) !== 'URL' || (actual as URL).href === (expected as URL).href;
}

/** Compares what `toJSON`, `valueOf` and `toString` show of #private state. Throws if nothing at all shows. */
function matchesHiddenState(actual: object, expected: object): boolean {
  if (!hasHiddenState(expected)) return true;
  if (prototypeOf(actual) !== prototypeOf(expected)) return false;
  const own = prototypesOf({ prototype: prototypeOf(expected) as object });
  const methods = ['toJSON', 'valueOf', 'toString'].filter((name) =>
    own.some((prototype) => Object.hasOwn(prototype, name)),
  );
  const show = (value: object): string =>
    inspect(
      methods.map((name) => (Reflect.get(value, name) as () => unknown).call(value)),
      { depth: Infinity },
    );
  if (methods.length > 0 || keysOf(expected).length > 0) return show(actual) === show(expected);
  throw new TypeError(
    `toHavePublished() cannot compare two instances of ${classNameOf(expected)}, because all their state is #private. Give the class equals() or a getter.`,
  );
}
