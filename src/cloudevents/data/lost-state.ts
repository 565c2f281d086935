import { isDeepStrictEqual } from 'node:util';
import type { EventClass } from '../../event.js';
import { passesThis } from '../../internal/comparison/class-source.js';
import { kindOf, stateOf } from '../../internal/comparison/state-of.js';

// State can sit where a copy of the fields does not reach: in a WeakMap, or in a private field that a compiler has
// lowered. These checks find such a loss before it is stored.

/** Whether the source of a class shows such state. The getters of other classes are not worth running. */
export function mayHideState({ prototype }: EventClass): boolean {
  const kind = kindOf(Object.create(prototype) as object);
  const readsOutside = kind.members.some(({ key, source }) => key !== 'constructor' && passesThis(source));
  return kind.privateFields.length > 0 || (kind.passesThis && readsOutside);
}

/** Gives the check for the instances of a class that is stored by its fields. It says what a decoded copy would lack. */
export function lostStateCheck(
  type: EventClass,
  decode?: (fields: object) => object,
): (value: object, keys: readonly string[]) => string | undefined {
  const isSuspect = !decode && mayHideState(type);
  return (value, keys) => {
    // Day.js keeps the hour and the day in fields, as they were in the time zone of the process that made it.
    if (!decode && keys.includes('$isDayjsObject')) return 'its fields are right in one time zone only';
    return isSuspect || keys.length === 0 ? lostInCopy(value, decode) : undefined;
  };
}

/** Without `build`, the fields are copied as they are. */
export function lostInCopy(value: object, build?: (fields: object) => object): string | undefined {
  const prototype = Object.getPrototypeOf(value) as { constructor: { length: number } };
  const hasFields = Object.keys(value).length > 0;
  let copy: object;
  try {
    copy = build ? build({ ...value }) : (Object.setPrototypeOf({ ...value }, prototype) as object);
  } catch {
    return 'its decode fails on its fields';
  }
  const [{ views: shown, hidden }, copied] = [stateOf(value), stateOf(copy).views];
  for (const [view, result] of shown) {
    if (copied.has(view) && isDeepStrictEqual(copied.get(view), result)) continue;
    // A getter that reads the clock differs from itself too.
    if (isDeepStrictEqual(stateOf(value).views.get(view), result))
      return `a copy of its fields has another ${view}`;
  }
  const { passesThis, privateFields } = kindOf(value);
  const keepsArguments = prototype.constructor.length > 0 && (passesThis || privateFields.length > 0);
  return !hasFields && keepsArguments && hidden
    ? 'its constructor keeps its state outside its fields'
    : undefined;
}

/**
 * Whether `encode` gave a text such as "[object Object]" that says nothing of the value. A user may have typed
 * those very words, and then an empty instance gives another result.
 */
export function isDefaultText(encoded: unknown, value: unknown, encode: (value: never) => unknown): boolean {
  if (typeof encoded !== 'string' || !/\[object \w[^\]]{0,100}\]/.test(encoded)) return false;
  try {
    return encode(Object.create(Object.getPrototypeOf(value) as object) as never) === encoded;
  } catch {
    return false;
  }
}
