import { types } from 'node:util';
import { isPlainPrototype } from '../../internal/describe.js';

export type Container = Record<PropertyKey, unknown>;

export const isObject = (value: unknown): value is Container => typeof value === 'object' && value !== null;

export const isPlainObject = (value: unknown): value is Container =>
  isObject(value) && isPlainPrototype(Object.getPrototypeOf(value) as object | null);

/** An assignment would take `__proto__` for the prototype, and fail on a name that a frozen prototype has. */
export function setField(target: Container, key: string, value: unknown): void {
  if (key in target)
    Object.defineProperty(target, key, { value, writable: true, enumerable: true, configurable: true });
  else target[key] = value;
}

/** What an object holds, as fields or as a list. */
export function contentsOf(value: object): object {
  if (ArrayBuffer.isView(value)) return [];
  return types.isMap(value) || types.isSet(value) ? [...value] : value;
}

/** The first match at any depth. It ends on cycles, which a user's function can make. */
export function findIn(data: unknown, matches: (value: unknown) => boolean): unknown {
  const found = new Set([data]);
  for (const value of found) {
    if (matches(value)) return value;
    if (isObject(value)) for (const item of Object.values(contentsOf(value))) found.add(item);
  }
  return undefined;
}
