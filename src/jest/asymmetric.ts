import { compare, isDifferent, isObject, type Outcome, type Place } from '../internal/comparison/compare.js';
import { keysOf, kindOf, stateOf } from '../internal/comparison/state-of.js';
import { classNameOf } from '../internal/describe.js';

// An asymmetric matcher compares what it holds with the runner's own equality, which misses hidden state. That equality
// calls any object that has an `asymmetricMatch` method, on either side. Such an object, a probe, hands the pair to us.

type Equals = (actual: unknown, expected: unknown) => boolean;

const probe = (asymmetricMatch: (other: unknown) => boolean): object => ({
  asymmetricMatch,
});

const tagOf = (value: object): string => Object.prototype.toString.call(value);

/** The built-in matchers of bun:test have no `asymmetricMatch`. */
export function isAsymmetric(value: object): boolean {
  return (
    typeof Reflect.get(value, 'asymmetricMatch') === 'function' ||
    /^\[object Expect(Any|Anything|CloseTo|\w+Containing|StringMatching)\]$/.test(tagOf(value))
  );
}

export function compareAsymmetric(actual: unknown, matcher: object, place: Place, equals: Equals): Outcome {
  const inner: Place = { ...place, mode: 'fields', ancestors: [...(place.ancestors ?? []), [{}, matcher]] };
  const { sample } = matcher as { sample?: unknown };
  const name = classNameOf(matcher);
  if (isObject(sample) && /^(ObjectContaining|ArrayContaining|ArrayOf)$/.test(name))
    return probeSample(actual, matcher, sample, inner, equals);
  const holdsObjects = Array.isArray(sample)
    ? sample.some(isObject)
    : /Expect(Object|Array)Containing/.test(tagOf(matcher));
  const doubt = holdsObjects
    ? probeActual(actual, (copy) => equals(copy, matcher), inner, equals)
    : undefined;
  return doubt ?? (equals(actual, matcher) ? undefined : { path: place.path ?? '' });
}

/** Runs a copy of the matcher that holds probes. A doubt matters only if the verdict depends on it. */
function probeSample(
  actual: unknown,
  matcher: object,
  sample: object,
  place: Place,
  equals: Equals,
): Outcome {
  const { path = '' } = place;
  let doubt: Outcome;
  const run = (ifInDoubt: boolean): boolean => {
    const probeFor = (expected: unknown, step: string): object =>
      probe((part) => {
        const outcome = compare(part, expected, { ...place, path: path + step });
        if (outcome?.doubt === undefined) return !outcome;
        doubt ??= outcome;
        return ifInDoubt;
      });
    const probeEach = (): object =>
      Array.isArray(sample)
        ? sample.map((item) => probeFor(item, '[*]'))
        : Object.fromEntries(
            keysOf(sample).map((key) => [key, probeFor(Reflect.get(sample, key), `.${String(key)}`)]),
          );
    const probes = classNameOf(matcher) === 'ArrayOf' ? probeFor(sample, '[*]') : probeEach();
    return equals(actual, Object.create(matcher, { sample: { value: probes } }));
  };
  const verdict = run(true);
  if (doubt && run(false) !== verdict) return doubt;
  const isFound = verdict !== Reflect.get(matcher, 'inverse');
  if (isFound && classNameOf(matcher) === 'ObjectContaining' && !isAllInProperties(sample))
    return compareInFull(actual, sample, verdict, place);
  return verdict ? undefined : { path };
}

/** `objectContaining(new Money(5))` names no property, so the runner would take any object for it. */
function compareInFull(actual: unknown, sample: object, verdictIfEqual: boolean, place: Place): Outcome {
  const outcome = compare(actual, sample, { ...place, mode: 'subset' });
  if (outcome?.doubt !== undefined) return outcome;
  return !outcome === verdictIfEqual ? undefined : { path: place.path ?? '' };
}

function isAllInProperties(value: object): boolean {
  const { builtIn, privateFields } = kindOf(value);
  return builtIn
    ? builtIn === 'Error' || Array.isArray(value)
    : privateFields.length === 0 && !stateOf(value).hidden;
}

/**
 * For a matcher whose contents are out of reach: those of bun:test, and custom ones. It puts a probe in the place of each
 * object in `actual`, one at a time, and looks for a pair on which the runner may be wrong.
 */
function probeActual(
  actual: unknown,
  run: (replacement: unknown) => unknown,
  place: Place,
  equals: Equals,
  seen: readonly unknown[] = [],
): Outcome {
  if (!isObject(actual) || seen.includes(actual)) return undefined;
  const others: unknown[] = [];
  try {
    run(probe((part) => others.push(part) > 0 && equals(actual, part)));
    // bun:test calls no probe for its own classes, such as Blob. Another instance shows whether it compares one.
    const isSkipped = others.length === 0 && kindOf(actual).builtIn && stateOf(actual).hidden;
    const other: unknown = Object.setPrototypeOf({ isOther: true }, Object.getPrototypeOf(actual) as object);
    if (isSkipped && run(actual) !== run(other)) return misjudged(actual, place);
  } catch {
    // A custom matcher may refuse a probe. It then does not use the runner's equality here.
  }
  for (const other of others) {
    const outcome = compare(actual, other, place);
    if (outcome?.doubt !== undefined) return outcome;
    if (isDifferent(outcome) === equals(actual, other)) return misjudged(actual, place);
  }
  if (others.length > 0) return undefined;

  const getters = kindOf(actual).members.flatMap(({ key, isGetter }) => (isGetter ? key : []));
  const keys = Array.isArray(actual) ? Object.keys(actual) : [...keysOf(actual), ...getters];
  const parts = new Map(keys.map((key) => [key, readOrSkip(actual, key)]));
  for (const [key, part] of parts) {
    // A getter may give a new instance of its own class each time.
    if (isObject(part) && part !== readOrSkip(actual, key) && kindOf(part) === kindOf(actual)) continue;
    const runWith = (replacement: unknown): unknown => {
      const copy = Array.isArray(actual)
        ? []
        : (Object.create(Object.getPrototypeOf(actual) as object) as object);
      for (const [name, value] of parts)
        Object.defineProperty(copy, name, { value: name === key ? replacement : value, enumerable: true });
      return run(copy);
    };
    const path = `${place.path ?? ''}.${String(key)}`;
    const doubt = probeActual(part, runWith, { ...place, path }, equals, [...seen, actual]);
    if (doubt) return doubt;
  }
  return undefined;
}

function misjudged(value: object, { path = '' }: Place): Outcome {
  const doubt = `The asymmetric matcher may misjudge this ${classNameOf(value)}. Give the value without that matcher.`;
  return { path, doubt };
}

function readOrSkip(holder: object, key: string | symbol): unknown {
  try {
    return Reflect.get(holder, key);
  } catch {
    return undefined;
  }
}
