import { types } from 'node:util';
import { describe, isPlainPrototype } from '../internal/describe.js';
import { CloudEventError } from './cloud-event-error.js';
import { writeDatePaths, type Path } from './date-paths.js';
import { checkLimit, type Limits } from './limits.js';

/**
 * Copies a value as plain JSON, and refuses whatever would not come back the same.
 * `isInstance` is for an event itself: its own fields are taken, though it is no plain object.
 */
export function writeData(
  root: unknown,
  isInstance: boolean,
  rootName: string,
  limits: Limits,
): { data: unknown; datePaths: string | undefined } {
  const dates: Path[] = [];
  const stringsInArrays: Path[] = [];
  let values = 0;

  function unencodable(
    path: Path,
    what: string,
    remedy = 'Make it plain data, or register the class with encode and decode.',
  ): never {
    const place = path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${key}`)).join('');
    throw new CloudEventError(
      'TYPEMUX_UNENCODABLE',
      `${rootName}${place} is ${what}, which would not come back the same from JSON. ${remedy}`,
      {
        attribute: 'data',
      },
    );
  }

  function copy(value: unknown, path: Path): unknown {
    // Each value takes a byte at least. Counting stops the exponential growth that shared references can cause.
    checkLimit(++values, limits, 'maxEventBytes');
    if (typeof value === 'string') {
      if (path.some((key) => typeof key === 'number')) stringsInArrays.push(path);
      return value;
    }
    if (Object.is(value, -0)) unencodable(path, 'negative zero', 'Add 0 to it, which gives plain zero.');
    if (value === null || typeof value === 'boolean' || Number.isFinite(value)) return value;
    if (typeof value !== 'object') unencodable(path, describe(value));
    if (types.isDate(value) && value.constructor.name === 'Date') {
      if (Number.isNaN(value.getTime()))
        unencodable(path, 'an invalid Date', 'Give it a valid time, or use null.');
      dates.push(path);
      return value.toISOString();
    }
    checkLimit(path.length + 1, limits, 'maxDepth');
    const prototype = Object.getPrototypeOf(value) as object | null;
    if (Array.isArray(value) && Array.isArray(prototype)) {
      const items = Array.from(value, (item, index) => copy(item, [...path, index]));
      if (Object.keys(value).length > value.length) unencodable(path, 'an array with named properties');
      return items;
    }
    if (!isPlainPrototype(prototype) && !(isInstance && path.length === 0))
      unencodable(path, describe(value));
    const entries = Object.entries(value);
    if (Reflect.ownKeys(value).length > entries.length) {
      const hidden = Reflect.ownKeys(value).find((key) => !entries.some(([name]) => name === key));
      unencodable([...path, String(hidden)], 'a symbol or non-enumerable property');
    }
    // fromEntries defines its keys, so one named __proto__ stays data.
    return Object.fromEntries(
      entries
        .filter(([, item]) => item !== undefined)
        .map(([key, item]) => [key, copy(item, [...path, key])]),
    );
  }

  return { data: copy(root, []), datePaths: writeDatePaths(dates, stringsInArrays) };
}
