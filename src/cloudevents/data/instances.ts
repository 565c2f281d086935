import type { EventClass } from '../../event.js';
import { className, describe, isPlainPrototype } from '../../internal/describe.js';
import { prototypesOf } from '../../internal/hidden-state.js';
import { invalid } from '../cloud-event-error.js';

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

/** An assignment to `this`, or a field's declaration, as written or as compilers lower it. */
const FIELD = /(?:\bthis\.|\bthis,\s*["']|[{};]\s*)([\p{ID_Start}_$][\p{ID_Continue}$]*)(?=\s*[=;"'}])/gu;

/** The fields that the source of a class and its bases shows. It misses those that are set by a computed name. */
export function fieldNames(type: EventClass): Set<string> {
  const source = prototypesOf(type).map(({ constructor }) => Function.prototype.toString.call(constructor));
  return new Set([...source.join('\n').matchAll(FIELD)].map(([, name = '']) => name));
}

export function buildInstance(type: EventClass, members: ReadonlySet<string>, data: unknown): object {
  const hasNoParameters = (type as unknown as () => void).length === 0;
  const fields = hasNoParameters ? (data ?? {}) : data;
  if (
    typeof fields !== 'object' ||
    fields === null ||
    !isPlainPrototype(Object.getPrototypeOf(fields) as object | null)
  ) {
    throw invalid(
      'data',
      `must be an object with the fields of ${className(type)}, but is ${describe(data)}. For other data, register the class with decode.`,
    );
  }
  const conflict = Object.keys(fields).find((key) => members.has(key));
  if (conflict !== undefined) {
    throw invalid(
      'data',
      `has a field ${conflict}, which would hide that member of ${className(type)}. Drop it in a schema or an upcast.`,
    );
  }
  // Spread, not assigned, so that a field named __proto__ stays data.
  return Object.setPrototypeOf({ ...fields }, type.prototype) as object;
}
