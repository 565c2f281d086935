import type { EventClass } from '../../event.js';
import { className, describe } from '../../internal/describe.js';
import { prototypesOf } from '../../internal/hidden-state.js';
import { warn } from '../../internal/warn.js';
import { invalid } from '../cloud-event-error.js';
import { isPlainObject, setField, type Container } from './contents.js';

// By default an instance is rebuilt from its fields, and its constructor does not run. The checks in this
// file reject the classes and data for which that would give an incomplete instance.

/** The names of a class's methods and accessors. A field of such a name would hide one. */
export function memberNames(type: EventClass): Set<string> {
  const members = prototypesOf(type).flatMap((prototype) =>
    Object.entries(Object.getOwnPropertyDescriptors(prototype)),
  );
  const isMethodOrAccessor = ([name, member]: [string, PropertyDescriptor]): boolean =>
    name !== 'constructor' && (!('value' in member) || typeof member.value === 'function');
  return new Set(members.filter(isMethodOrAccessor).map(([name]) => name));
}

/** An assignment to `this`, or a field's declaration, as written or as compilers lower it. Not `return { name }`. */
const FIELD =
  /(?:\bthis\.|\bthis,\s*["']|(?:[};]|(?<!(?:[(=,:]|\b(?:return|const|let|var))\s*)\{)\s*)([\p{ID_Start}_$][\p{ID_Continue}$]*)(?=\s*[=;"'}])/gu;

const ASSIGNED_FIELD = /(\bthis(?:\.|,\s*["'])|\.)([\p{ID_Start}_$][\p{ID_Continue}$]*)(?:["']|\s*=(?!=))/gu;

/** As in `({ city: this.city, zip: this.zip } = props)`. */
const DESTRUCTURED_FIELD = /(:\s*this\.)([\p{ID_Start}_$][\p{ID_Continue}$]*)/gu;

/** As in `Object.assign(this, props)` or `this[name] = value`. */
const COMPUTED_FIELDS = /\(\s*this\s*,(?!\s*["'])|\bthis\[/;

const sourceOf = (type: EventClass): string =>
  prototypesOf(type)
    .map(({ constructor }) => Function.prototype.toString.call(constructor))
    .join('\n');

/** The fields that the source of a class and its bases shows. It misses those that are set by a computed name. */
export function fieldNames(type: EventClass): Set<string> {
  const members = memberNames(type);
  return new Set(
    [...sourceOf(type).matchAll(FIELD)].flatMap(([, name = '']) => (members.has(name) ? [] : name)),
  );
}

/**
 * Gives a function that warns, once, of an instance that has a field which its class lacks, and lacks one which its
 * class has. Either alone is usual: a field may be optional, or new.
 */
export function renamedFieldWarning(type: EventClass, name: string): (instance: object) => object {
  const source = sourceOf(type);
  const assigned = [...source.matchAll(ASSIGNED_FIELD)];
  const used = [...assigned, ...source.matchAll(DESTRUCTURED_FIELD)];
  const known = new Set([...fieldNames(type), ...used.map(([, , field = '']) => field)]);
  const expected = new Set(assigned.flatMap(([, target, field = '']) => (target === '.' ? [] : field)));
  let isOn = !COMPUTED_FIELDS.test(source);
  return (instance) => {
    const unknown = isOn ? Object.keys(instance).find((key) => !known.has(key)) : undefined;
    const missing = unknown === undefined ? [] : [...expected].filter((field) => !(field in instance));
    if (missing.length === 0) return instance;
    isOn = false;
    warn(
      'TYPEMUX_VALUE_FIELDS_DIFFER',
      `A stored ${name} lacks ${missing.join(', ')}, and has ${JSON.stringify(unknown?.slice(0, 80))}, which ${className(type)} does not. ` +
        'If a field was renamed, pass addValue() a schema that converts the old shape.',
    );
    return instance;
  };
}

export function buildInstance(type: EventClass, members: ReadonlySet<string>, data: unknown): object {
  const fields = data ?? ((type as unknown as () => void).length === 0 ? {} : data);
  if (!isPlainObject(fields)) {
    throw invalid(
      'data',
      `must be an object with the fields of ${className(type)}, but is ${describe(data)}. For other data, register the class with decode.`,
    );
  }
  const instance = Object.create(type.prototype) as Container;
  for (const key of Object.keys(fields)) {
    if (members.has(key)) {
      throw invalid(
        'data',
        `has a field ${key}, which would hide that member of ${className(type)}. Drop it in a schema or an upcast.`,
      );
    }
    setField(instance, key, fields[key]);
  }
  return instance;
}
