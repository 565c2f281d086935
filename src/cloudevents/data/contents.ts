import { types } from 'node:util';
import { isPlainPrototype } from '../../internal/describe.js';

export type Container = Record<PropertyKey, unknown>;

export const isObject = (value: unknown): value is Container => typeof value === 'object' && value !== null;

/** The placeholders of unknown values, with their names. Any look at one counts as a need for the value. */
export const placeholders = new WeakMap<object, string>();

export const isReadable = (value: unknown): value is Container => isObject(value) && !placeholders.has(value);

export const isPlainObject = (value: unknown): value is Container =>
  isReadable(value) && isPlainPrototype(Object.getPrototypeOf(value) as object | null);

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

/** The data and all that it holds, at any depth. It ends on cycles, which a user's function can make. */
export function allIn(data: unknown): Set<unknown> {
  const found = new Set([data]);
  for (const value of found) {
    if (isReadable(value)) for (const item of Object.values(contentsOf(value))) found.add(item);
  }
  return found;
}

/** A set of positions in data, each given by its container and its key. */
export class Places {
  readonly #keys = new Map<object, Set<string>>();

  has(holder: object, key: PropertyKey): boolean {
    return this.#keys.get(holder)?.has(String(key)) ?? false;
  }

  add(holder: object, key: PropertyKey): void {
    this.#keys.set(holder, (this.#keys.get(holder) ?? new Set<string>()).add(String(key)));
  }
}
