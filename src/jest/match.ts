import { compare, isObject, type Outcome, type Place } from '../internal/comparison/compare.js';
import { compareAsymmetric, isAsymmetric } from './asymmetric.js';

/** What Jest, Vitest and bun:test give a matcher as `this`. Older versions lack the optional members. */
export interface MatcherContext {
  equals(actual: unknown, expected: unknown, testers: unknown[]): boolean;
  customTesters?: ((actual: unknown, expected: unknown, testers: unknown[]) => boolean | undefined)[];
  utils: {
    diff?(expected: unknown, actual: unknown): string | null | undefined;
    stringify(value: unknown): string;
    iterableEquality?: unknown;
  };
}

/** Compares as `toMatchObject` does, with the runner's asymmetric matchers and equality testers. */
export function match(context: MatcherContext, actual: unknown, expected: unknown): Outcome {
  const testers = (): unknown[] =>
    [...(context.customTesters ?? []), context.utils.iterableEquality].filter(Boolean);
  const equals = (a: unknown, e: unknown): boolean => context.equals(a, e, testers());
  const override = (a: unknown, e: unknown, place: Place): Outcome | false => {
    if (isObject(e) && isAsymmetric(e)) return compareAsymmetric(a, e, place, equals);
    for (const tester of context.customTesters ?? []) {
      const verdict = tester.call(context, a, e, testers());
      if (verdict !== undefined) return verdict ? undefined : { path: place.path ?? '' };
    }
    return false;
  };
  return compare(actual, expected, { mode: 'subset', override });
}
