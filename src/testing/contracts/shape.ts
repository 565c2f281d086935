import { types } from 'node:util';
import { isObject, stepTo } from '../../internal/comparison/compare.js';
import { keysOf, kindOf } from '../../internal/comparison/state-of.js';
import { classNameOf } from '../../internal/describe.js';

/** Lists how the fields of a decoded value, and their types, differ from those of a sample. Values may differ freely. */
export function shapeDifferences(
  decoded: unknown,
  sample: unknown,
  path: string,
  ancestors: readonly unknown[] = [],
): string[] {
  if (decoded === sample || ancestors.includes(sample)) return [];
  if (decoded === undefined) return [`${path} is missing`];
  if (sample === undefined) return [`${path} is not in the sample`];
  // A null does not say which type its field has otherwise.
  if (decoded === null || sample === null) return [];
  if (typeOf(decoded) !== typeOf(sample))
    return [`${path} is ${typeOf(decoded)}, but the sample has ${typeOf(sample)}`];
  if (!isObject(decoded) || !isObject(sample)) return [];

  const inner = (one: unknown, other: unknown, step: string): string[] =>
    shapeDifferences(one, other, path + step, [...ancestors, sample]);
  const inItems = (items: Iterable<unknown>, sampleItems: Iterable<unknown>, step: string): string[] => {
    const models = [...sampleItems].filter((item) => item !== null);
    return [...items].flatMap((item) => nearest(models.map((model) => inner(item, model, step))));
  };
  if (types.isMap(decoded) && types.isMap(sample)) {
    return [
      ...inItems(decoded.keys(), sample.keys(), '.keys()[*]'),
      ...inItems(decoded.values(), sample.values(), '.values()[*]'),
    ];
  }
  if (Array.isArray(sample) || types.isSet(sample))
    return inItems(decoded as Iterable<unknown>, sample, '[*]');

  // A value with equals() may keep caches in its fields, as luxon's do. So only the presence of its fields counts.
  const isOpaque = ancestors.length > 0 && typeof Reflect.get(sample, 'equals') === 'function';
  return [...new Set([...keysOf(sample), ...keysOf(decoded)])].flatMap((key) => {
    const pair = [Reflect.get(decoded, key), Reflect.get(sample, key)] as const;
    return isOpaque && !pair.includes(undefined) ? [] : inner(...pair, stepTo(key));
  });
}

/** The shortest of several lists of differences. It is empty if one model fits, or if there is no model. */
export function nearest(lists: string[][]): string[] {
  return lists.sort((a, b) => a.length - b.length)[0] ?? [];
}

function typeOf(value: unknown): string {
  // These two come from a decode function that computes with a missing field.
  if (Number.isNaN(value)) return 'NaN';
  if (types.isDate(value)) return Number.isNaN(value.getTime()) ? 'an invalid Date' : 'a Date';
  if (!isObject(value)) return `a ${typeof value}`;
  // As luxon marks a value that it could not read.
  if ('invalidReason' in value && value.invalidReason) return `an invalid ${classNameOf(value)}`;
  const { builtIn, classes } = kindOf(value);
  return builtIn || classes.length > 0 ? `an instance of ${classNameOf(value)}` : 'a plain object';
}
