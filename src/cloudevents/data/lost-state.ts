import { isDeepStrictEqual, types } from 'node:util';
import type { EventClass } from '../../event.js';
import { constructorIn, passesThis } from '../../internal/comparison/class-source.js';
import { CONVERSIONS, kindOf, type Kind } from '../../internal/comparison/state-of.js';

// State can sit where a copy of the fields does not reach: in a WeakMap, or in a private field that a compiler has
// lowered. These checks find such a loss before it is stored.

type Member = Kind['members'][number];
type Build = (fields: object) => object;

/** Says what a decoded copy of this instance would lack. */
export type LostStateCheck = (instance: object, keys: readonly string[]) => string | undefined;

const THROWS = Symbol('throws');

/** For a value class that is stored by its fields. */
export function valueStateCheck(type: EventClass, decode?: Build, hasSchema = false): LostStateCheck {
  const kind = kindOf(Object.create(type.prototype) as object);
  // After a schema, `decode` may expect other data than the fields.
  const checkFields = decode && hasSchema ? undefined : eventStateCheck(type, decode);
  const keepsArguments = (type as unknown as () => void).length > 0 && kind.passesThis;
  const keepsOutside = keepsArguments || writesOutside(kind);
  return (value, keys) => {
    // Day.js keeps the hour and the day in fields, as they were in the time zone of the process that made it.
    if (!decode && keys.includes('$isDayjsObject')) return 'its fields are right in one time zone only';
    if (keys.length > 0) return checkFields?.(value, keys);
    const lost = lostInCopy(value, viewsOf(kind), decode);
    return lost ?? (keepsOutside ? 'its constructor keeps its state outside its fields' : undefined);
  };
}

/** Getters may have side effects, so it runs only those whose source shows such state. */
export function eventStateCheck(type: EventClass, decode?: Build): LostStateCheck | undefined {
  const kind = kindOf(Object.create(type.prototype) as object);
  const mayKeepOutside = kind.passesThis || writesOutside(kind);
  const readers = kind.members.filter(({ key, source, call }) => {
    // A member that fills a WeakMap itself uses it as a cache.
    if (key === 'constructor' || /\.set\(this\b/.test(Function.prototype.toString.call(call))) return false;
    return source.includes('this.#$') || (mayKeepOutside && passesThis(source));
  });
  const views = viewsOf(kind).filter((view) =>
    readers.some((reader) => reader === view || view.source.includes(`this.${String(reader.key)}(`)),
  );
  return views.length > 0 ? (instance): string | undefined => lostInCopy(instance, views, decode) : undefined;
}

const writesOutside = ({ members }: Kind): boolean =>
  members.some(({ key, source }) => key === 'constructor' && constructorIn(source).includes('this.#$'));

const viewsOf = ({ members }: Kind): Member[] =>
  members.filter(({ key, isGetter }) => isGetter || CONVERSIONS.includes(key));

function lostInCopy(value: object, views: readonly Member[], build?: Build): string | undefined {
  for (const view of views) {
    let copy: object;
    try {
      copy = build
        ? build({ ...value })
        : (Object.setPrototypeOf({ ...value }, Object.getPrototypeOf(value) as object) as object);
    } catch {
      return 'its decode fails on its fields';
    }
    const fields = { ...copy };
    const copied = read(copy, view);
    // A getter that fills a field must not change the caller's object.
    if (!isDeepStrictEqual({ ...copy }, fields)) continue;
    const shown = read(value, view);
    // A getter that reads the clock differs from itself too.
    if (shown !== THROWS && !isDeepStrictEqual(copied, shown) && isDeepStrictEqual(read(value, view), shown))
      return `a copy of its fields has another .${String(view.key)}`;
  }
  return undefined;
}

/** Functions, promises and iterators give only their type, because two of them are never equal. */
function read(value: object, { key, isGetter }: Member): unknown {
  try {
    const member: unknown = Reflect.get(value, key);
    const hint = key === Symbol.toPrimitive ? ['string'] : [];
    const result: unknown = isGetter ? member : Reflect.apply(member as () => unknown, value, hint);
    if (types.isPromise(result)) result.catch(() => undefined);
    return typeof result === 'function' || types.isPromise(result) || key === Symbol.iterator
      ? typeof result
      : result;
  } catch {
    return THROWS;
  }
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
