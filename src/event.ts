import { invalidArgument } from './internal/arguments.js';
import { className, describe, isPlainPrototype } from './internal/describe.js';
import { isThenable } from './internal/thenable.js';

/**
 * A class of events. Abstract classes and classes with a private constructor fit.
 *
 * @example
 * const audited: EventClass[] = [OrderPlaced, OrderShipped];
 */
export interface EventClass<E extends object = object> {
  readonly prototype: E;
  readonly name: string;
}

/**
 * The events of a class, or the union of the events of a list of classes.
 *
 * @example
 * type OrderNews = EventOf<[typeof OrderPlaced, typeof OrderShipped]>;
 */
export type EventOf<T extends EventClasses> = T extends readonly EventClass[]
  ? T[number]['prototype']
  : T extends EventClass
    ? T['prototype']
    : never;

export type EventClasses = EventClass | readonly EventClass[];

const validPrototypes = new WeakSet<object>();

// Checked by shape. Comparing with Object.prototype or Array.prototype would fail for another realm's values.
function isEventPrototype(prototype: unknown): prototype is object {
  if (typeof prototype !== 'object' || prototype === null) return false;
  if (validPrototypes.has(prototype)) return true;
  if (isPlainPrototype(prototype) || Array.isArray(prototype) || isThenable(prototype)) return false;
  validPrototypes.add(prototype);
  return true;
}

export function isEvent(value: unknown): value is object {
  return typeof value === 'object' && value !== null && isEventPrototype(Object.getPrototypeOf(value));
}

export function checkEvent(event: unknown, caller: string): asserts event is object {
  prototypeOfEvent(event, caller);
}

/** Checks an event, and returns the prototype by which it is routed. */
export function prototypeOfEvent(event: unknown, caller: string): object {
  const prototype: unknown = typeof event === 'object' && event !== null && Object.getPrototypeOf(event);
  if (isEventPrototype(prototype)) return prototype;
  throw new TypeError(`${caller}() got ${describe(event)}, ${hintFor(event)}`);
}

function hintFor(value: unknown): string {
  if (isEventClass(value)) return `not an instance. Did you mean new ${className(value)}(...)?`;
  if (isThenable(value)) return 'not an event. Await it, and publish its result.';
  if (Array.isArray(value)) return 'not an event. Publish its items one by one.';
  return 'not a class instance. Events are routed by class: declare one, and pass new MyEvent(...).';
}

export function isEventClass(value: unknown): value is EventClass {
  return typeof value === 'function' && isEventPrototype(value.prototype);
}

export function checkEventClass(type: unknown, caller: string): asserts type is EventClass {
  if (isEventClass(type)) return;
  const hint =
    type === undefined
      ? 'A circular import may have left the class undefined at this point.'
      : 'Pass the class of your events itself, such as OrderPlaced.';
  throw invalidArgument(caller, 'an event class', type, hint);
}

/** Checks one class or a list of classes, and returns a list without duplicates. */
export function eventClassList(types: EventClasses, caller: string): readonly EventClass[] {
  if (!Array.isArray(types)) {
    checkEventClass(types, caller);
    return [types];
  }
  if (types.length === 0)
    throw new TypeError(`${caller}() got an empty list. Name at least one event class.`);
  for (const type of types) checkEventClass(type, caller);
  return [...new Set<EventClass>(types)];
}

/** Like `instanceof`, but it follows prototypes alone, as routing does. */
export function isOfClass<E extends object>(event: object, type: EventClass<E>): event is E {
  return Object.prototype.isPrototypeOf.call(type.prototype, event);
}
