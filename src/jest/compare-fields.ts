/** What Jest and Vitest both give a matcher as `this`. */
export interface MatcherContext {
  equals(actual: unknown, expected: unknown, testers: unknown[]): boolean;
  customTesters?: unknown[];
  utils: {
    diff(expected: unknown, actual: unknown): string | null | undefined;
    stringify(value: unknown): string;
    iterableEquality: unknown;
    subsetEquality: unknown;
  };
}

interface Comparison {
  mismatches: number;
  diff: () => string;
}

/** Compares as `toMatchObject` does, but field by field, so that the nearest of several events can be found. */
export function compareFields(context: MatcherContext, event: object, fields: object): Comparison {
  const { utils } = context;
  const testers = [...(context.customTesters ?? []), utils.iterableEquality, utils.subsetEquality];
  if ('asymmetricMatch' in fields) {
    return {
      mismatches: context.equals(event, fields, testers) ? 0 : 1,
      diff: () => utils.diff(fields, event) ?? '',
    };
  }
  const expected = Object.entries(fields);
  const wrong = new Set(
    expected
      .filter(([key, value]) => !(key in event) || !context.equals(Reflect.get(event, key), value, testers))
      .map(([key]) => key),
  );
  // A field that matches is shown as it was expected, so that only real differences stand out.
  const actual = expected
    .filter(([key]) => key in event)
    .map(([key, value]): [string, unknown] => [key, wrong.has(key) ? Reflect.get(event, key) : value]);
  return {
    mismatches: wrong.size,
    diff: () => utils.diff(Object.fromEntries(expected), Object.fromEntries(actual)) ?? '',
  };
}

export function describeFields(context: MatcherContext, fields: object): string {
  return Object.keys(fields).length > 0 ? ` with ${context.utils.stringify(fields)}` : '';
}
