import { types } from 'node:util';
import { className, classNameOf, describe, LOADED_TWICE } from '../describe.js';
import { isThenable } from '../thenable.js';
import { fieldsMissedBy, isEnumerable, keysOf, kindOf, stateOf, type Key } from './state-of.js';

/** Why two values are not known to be equal. */
export interface Mismatch {
  /** Where, as in `.lines[0].price`. */
  readonly path: string;
  /** Set if the values may be equal all the same. It gives the cause and the remedy. */
  readonly doubt?: string;
}

/** `undefined` means that the values are equal. */
export type Outcome = Mismatch | undefined;

export interface Rules {
  /**
   * - `subset`: the actual value may have more properties, as in `toMatchObject`.
   * - `fields`: it may not, as in `toEqual`.
   * - `strict`: it must also have exactly the same class.
   */
  readonly mode: 'subset' | 'fields' | 'strict';
  /** Compares a pair in its own way, or gives `false` to leave it to the rules here. */
  readonly override?: (actual: unknown, expected: unknown, place: Place) => Outcome | false;
}

/** One position in the two values. */
export interface Place extends Rules {
  readonly path?: string;
  readonly ancestors?: readonly (readonly [object, object])[];
}

const MAX_DEPTH = 500;

export const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;
export const isDifferent = (outcome: Outcome): boolean => !!outcome && outcome.doubt === undefined;
export const stepTo = (key: Key): string => (typeof key === 'symbol' ? `[${String(key)}]` : `.${key}`);

const isPlain = (value: object): boolean => !kindOf(value).builtIn && kindOf(value).classes.length === 0;

/** Never takes two values for equal, or for different, because of state that it cannot see. */
export function compare(actual: unknown, expected: unknown, place: Place): Outcome {
  const { path = '', ancestors = [] } = place;
  if (Object.is(actual, expected) || ancestors.some(([a, e]) => a === actual && e === expected))
    return undefined;
  const overridden = place.override ? place.override(actual, expected, place) : false;
  if (overridden !== false) return overridden;
  if (typeof actual === 'function' && typeof expected === 'function' && isSameCode(actual, expected)) {
    const doubt =
      'Two functions have the same code, and may hold different variables. Leave the function out, or give its class an equals() method.';
    return { path, doubt };
  }
  if (!isObject(actual) || !isObject(expected)) return { path };
  if (ancestors.length > MAX_DEPTH) {
    throw new RangeError(
      `Cannot compare values that are nested more than ${MAX_DEPTH} deep. Give ${classNameOf(expected)} an equals() method.`,
    );
  }

  // A visible difference settles it, whatever else is in doubt.
  let doubt: Outcome;
  for (const outcome of compareParts(actual, expected, { ...place, path, ancestors })) {
    if (isDifferent(outcome)) return outcome;
    doubt ??= outcome;
  }
  return doubt;
}

function isSameCode(one: { name: string }, other: { name: string }): boolean {
  const codeOf = (fn: object): string => Function.prototype.toString.call(fn);
  return one.name === other.name && codeOf(one) === codeOf(other);
}

/** The caller stops at the first difference, so each step may rely on those before it. */
function* compareParts(
  actual: object,
  expected: object,
  place: Place & Required<Pick<Place, 'path' | 'ancestors'>>,
): Generator<Outcome> {
  const { path, mode } = place;
  const isRoot = place.ancestors.length === 0;
  const ancestors = [...place.ancestors, [actual, expected] as const];
  const at = (step: string, a: unknown, e: unknown, inner = mode): Outcome =>
    compare(a, e, { ...place, mode: inner, path: path + step, ancestors });
  const kind = kindOf(expected);
  const [state, actualState] = [lazy(() => stateOf(expected)), lazy(() => stateOf(actual))];

  // An event's own equals() may look at its id alone.
  const usesEquals = kind === kindOf(actual) && !(mode === 'strict' && isRoot && !state().hidden);
  const answer = usesEquals ? callEquals(actual, expected) : undefined;
  if (typeof answer === 'boolean') {
    if (!answer) yield { path };
    return;
  }

  if (!isRoot && kind !== kindOf(actual) && isRefusedBy(expected, actual)) yield { path };

  const keys = keysOf(expected);
  yield compareClasses(actual, expected, keys.length > 0, isRoot, place);

  if (Array.isArray(expected)) {
    if (!Array.isArray(actual) || actual.length !== expected.length) yield { path };
    else for (let i = 0; i < expected.length; i++) yield at(`[${i}]`, actual[i], expected[i]);
  } else if (types.isMap(expected) || types.isSet(expected)) {
    const itemsOf = (items: object): unknown[] => [...(items as Iterable<unknown>)];
    yield compareUnordered(itemsOf(actual), itemsOf(expected), (a, e) => at('[*]', a, e), path);
  }

  // An error may always have more, such as a code. A list, a Date or a Map is written in full.
  const isSubset = kind.builtIn === 'Error' ? mode !== 'strict' : mode === 'subset' && !kind.builtIn;
  const extra = isSubset
    ? []
    : keysOf(actual).filter((key) => mode === 'strict' || isEnumerable(actual, key));
  for (const key of new Set([...keys, ...extra])) {
    if (isSubset && !(key in actual)) yield { path: path + stepTo(key) };
    yield at(stepTo(key), Reflect.get(actual, key), Reflect.get(expected, key));
  }

  if (isPlain(expected) && mode === 'subset') return;
  for (const [step, view] of state().views) {
    if (actualState().views.has(step))
      yield at(step, actualState().views.get(step), view, mode === 'subset' ? 'fields' : mode);
    else if (!actualState().hidden) yield { path };
  }
  const hiding = state().hidden ? expected : actual;
  const hidden = state().hidden ?? actualState().hidden;
  if (hidden) yield { path, doubt: explain(hiding, hidden, answer) };
}

function lazy<T extends object>(create: () => T): () => T {
  let value: T | undefined;
  return () => (value ??= create());
}

/** Gives what `equals()` says, or else why its answer is of no use. */
function callEquals(actual: object, expected: object): boolean | string | undefined {
  const kind = kindOf(expected);
  // It may be a field, as an arrow function is.
  if (
    typeof Reflect.get(actual, 'equals') !== 'function' ||
    !('equals' in expected) ||
    ArrayBuffer.isView(expected)
  )
    return undefined;
  const answer = answerOf(actual, expected);
  if (typeof answer !== 'boolean')
    return `Its equals() gave ${describe(answer)}. Let it return true or false.`;
  const method = kind.members.find(({ key }) => key === 'equals');
  const subclasses = kind.classes.slice(0, method && kind.classes.indexOf(method.owner));
  const isBlind = fieldsMissedBy(method ? [method] : [], kind).some(({ owner }) =>
    subclasses.includes(owner),
  );
  return answer && isBlind ? 'It inherits equals() from a class that lacks this state. Override it.' : answer;
}

/** For a value of another class, such as plain data, only a no from `equals()` counts. */
function isRefusedBy(expected: object, actual: object): boolean {
  if (!kindOf(expected).members.some(({ key }) => key === 'equals')) return false;
  try {
    return answerOf(expected, actual) === false;
  } catch {
    return false;
  }
}

function answerOf(value: object, other: object): unknown {
  const answer = (value as { equals(other: unknown): unknown }).equals(other);
  // Nobody will await it.
  if (isThenable(answer)) answer.then(undefined, () => undefined);
  return answer;
}

function explain(value: object, hidden: string, aboutEquals: string | undefined): string {
  const remedy =
    kindOf(value).classes.length > 0
      ? 'Give the class equals() or a getter for each private field. If it is not yours, add an equality tester to your runner.'
      : 'Use the same instance on both sides, or check this value by itself.';
  return `${classNameOf(value)} hides state: ${hidden}. ${aboutEquals ?? remedy}`;
}

function compareClasses(
  actual: object,
  expected: object,
  hasKeys: boolean,
  isRoot: boolean,
  { mode, path = '' }: Place,
): Outcome {
  const [kind, actualKind] = [kindOf(expected), kindOf(actual)];
  if (kind === actualKind) return undefined;
  if (isPlain(expected)) {
    // `{}` names no field, so it must not stand for a value whose state is not in fields.
    const hasOtherState =
      !!actualKind.builtIn || actualKind.privateFields.length > 0 || actualKind.passesThis;
    if (!hasKeys && !isRoot && hasOtherState) return { path };
    if (mode === 'subset') return undefined;
  }
  if (kind.builtIn !== actualKind.builtIn) return { path };
  // Fake timers replace Date with a subclass.
  const [own, actualOwn] = [kind, actualKind].map(({ builtIn, classes, privateFields }) =>
    builtIn === 'Date' && privateFields.length === 0 ? undefined : classes[0],
  );
  if (own === actualOwn) return undefined;
  if (own && actualOwn && className(own.constructor) === className(actualOwn.constructor))
    return { path, doubt: `Two classes are named ${classNameOf(expected)}. ${LOADED_TWICE}` };
  if (mode === 'strict') return { path };
  if (!own || actualKind.classes.includes(own))
    return actualKind.privateFields.length > kind.privateFields.length && !isPlain(expected)
      ? { path, doubt: `${classNameOf(actual)} adds private state. Expect an instance of that class.` }
      : undefined;
  // An instance may stand for its fields: those of an event, or of a plain object.
  return hasKeys && kind.privateFields.length === 0 && (isRoot || !actualOwn) ? undefined : { path };
}

/** Looks for a pairing in which all are equal, and then for one in which none is known to differ. */
function compareUnordered(
  actual: unknown[],
  expected: unknown[],
  comparePair: (actual: unknown, expected: unknown) => Outcome,
  path: string,
): Outcome {
  if (actual.length !== expected.length) return { path };
  let doubt: Outcome;
  const canPair = (acceptsDoubt: boolean): boolean => {
    const partners = new Map<number, number>();
    // The first fit may be the only one for a later item, so an earlier item can be asked to move.
    const place = (e: number, tried: Set<number>): boolean => {
      for (let step = 0; step < actual.length; step++) {
        const a = (e + step) % actual.length;
        if (tried.has(a)) continue;
        const outcome = comparePair(actual[a], expected[e]);
        if (isDifferent(outcome)) continue;
        doubt ??= outcome;
        if (outcome && !acceptsDoubt) continue;
        const partner = partners.get(a);
        if (partner !== undefined && !place(partner, tried.add(a))) continue;
        partners.set(a, e);
        return true;
      }
      return false;
    };
    return expected.every((_, e) => place(e, new Set()));
  };
  if (canPair(false)) return undefined;
  return doubt && canPair(true) ? doubt : { path };
}
