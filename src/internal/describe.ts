import { SCHEDULE_CHANGE } from './process-state.js';
import { isThenable } from './thenable.js';

/** The name of a class, for messages. Routing never uses it. */
export function className(type: { readonly name?: unknown } | undefined): string {
  return typeof type?.name === 'string' && type.name !== '' ? type.name : '(anonymous class)';
}

/** The name of an object's class. It is read from the prototype, because data may have a field `constructor`. */
export function classNameOf(instance: object): string {
  if (SCHEDULE_CHANGE in instance) return instance[SCHEDULE_CHANGE] as string;
  return className((Object.getPrototypeOf(instance) as object | null)?.constructor);
}

/** Whether objects with this prototype are plain ones, in this realm or another. */
export function isPlainPrototype(prototype: object | null): boolean {
  const type: unknown = prototype?.constructor;
  return typeof type !== 'function' || !type.prototype || Object.getPrototypeOf(type.prototype) === null;
}

/** Describes a value for an error message. An object's fields are left out, because they may be private data. */
export function describe(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value === 'string') return `the string ${JSON.stringify(value.slice(0, 80))}`;
  if (typeof value === 'function') {
    if (/^class\b/.test(Function.prototype.toString.call(value))) return `the class ${className(value)}`;
    return value.name ? `the function ${value.name}` : 'a function';
  }
  if (typeof value !== 'object') return `the ${typeof value} ${(value as number).toString()}`;
  if (Array.isArray(value)) return 'an array';
  if (isThenable(value)) return 'a promise';
  if (isPlainPrototype(Object.getPrototypeOf(value) as object | null)) return 'a plain object';
  return `an instance of ${classNameOf(value)}`;
}

/** Whether two classes of this name are probably one. A minifier gives many classes the same short name. */
export function isTellingName(name: string): boolean {
  return /^\w{3}/.test(name);
}

export const LOADED_TWICE = 'Its module is probably bundled or loaded twice. Load it once.';
