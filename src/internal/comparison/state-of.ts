import { types } from 'node:util';
import { className } from '../describe.js';
import { prototypesOf } from '../hidden-state.js';
import { STOPPABLE } from '../process-state.js';
import { constructorIn, passesThis, privateFieldsIn, sourceOf, usesWhole } from './class-source.js';

export type Key = string | symbol;

interface Member {
  readonly key: Key;
  readonly owner: object;
  readonly isGetter: boolean;
  readonly call: (this: object) => unknown;
  readonly source: string;
}

/** What a prototype chain says about its instances. */
export interface Kind {
  /** The built-in class that it is or extends, by name, because each realm has its own. All errors have `Error`. */
  readonly builtIn: string | undefined;
  /** The prototypes of the program's own classes, nearest first. */
  readonly classes: readonly object[];
  readonly members: readonly Member[];
  readonly privateFields: readonly { owner: object; name: string }[];
  /** Whether a constructor gives the instance to a function, which may keep state for it. */
  readonly passesThis: boolean;
}

/** What an object shows of the state that is not in its properties. */
export interface State {
  /** The results of its getters and conversions, by the code that gives them, such as `.toString()`. Built-in state has `''`. */
  readonly views: ReadonlyMap<string, unknown>;
  /** Says what it does not show. */
  readonly hidden: string | undefined;
}

export const CONVERSIONS: readonly Key[] = [
  'valueOf',
  'toJSON',
  'toString',
  Symbol.toPrimitive,
  Symbol.iterator,
];
/** Node writes these in JavaScript. They are treated as they are on runtimes where they are native. */
const WEB_CLASSES = ['URL', 'URLSearchParams', 'Headers', 'DOMException'];
/** Where an error was made. All but the first are Bun's. */
const ERROR_ORIGIN = ['stack', 'line', 'column', 'originalLine', 'originalColumn', 'sourceURL'];
const MAX_ITEMS = 100_000;
const UNREADABLE = Symbol('unreadable');

const kinds = new WeakMap<object, Kind>();
const PLAIN: Kind = { builtIn: undefined, classes: [], members: [], privateFields: [], passesThis: false };

const ownValue = (holder: object, key: Key): unknown => Object.getOwnPropertyDescriptor(holder, key)?.value;
const isNative = (fn: unknown): boolean =>
  typeof fn === 'function' && /\{\s*\[native code\]\s*\}$/.test(Function.prototype.toString.call(fn));

function isBuiltIn(prototype: object): boolean {
  const type = ownValue(prototype, 'constructor');
  return (
    isNative(type ?? ownValue(prototype, 'next')) ||
    WEB_CLASSES.includes(ownValue(prototype, Symbol.toStringTag) as string) ||
    type === Buffer
  );
}

function membersOf(owner: object): Member[] {
  return Reflect.ownKeys(owner).flatMap((key) => {
    const { get, value } = Object.getOwnPropertyDescriptor(owner, key) as { get?: unknown; value?: unknown };
    const call = (get ?? value) as Member['call'];
    return typeof call === 'function' ? { key, owner, isGetter: !!get, call, source: sourceOf(call) } : [];
  });
}

export function kindOf(value: object): Kind {
  const prototype = Object.getPrototypeOf(value) as object | null;
  const known = prototype ? kinds.get(prototype) : PLAIN;
  if (known || !prototype) return known as Kind;
  const chain = prototypesOf({ prototype });
  const base = chain.find(isBuiltIn);
  const own = base ? chain.slice(0, chain.indexOf(base)) : chain;
  const isError = chain.some(({ constructor }) => isNative(constructor) && constructor.name === 'Error');
  const members = own.flatMap(membersOf);
  const sourceIn = (owner: object): string =>
    members.flatMap((member) => (member.owner === owner ? member.source : [])).join('\n');
  const kind = {
    builtIn: isError ? 'Error' : base && className(base.constructor),
    classes: own.filter((owner) => members.some((member) => member.owner === owner)),
    members,
    privateFields: own.flatMap((owner) => privateFieldsIn(sourceIn(owner)).map((name) => ({ owner, name }))),
    passesThis: members.some(({ key, source }) => key === 'constructor' && passesThis(constructorIn(source))),
  };
  kinds.set(prototype, kind);
  return kind;
}

/** The properties that hold state: symbols, non-enumerable ones and inherited data too. An array's items are left out. */
export function keysOf(value: object): Key[] {
  const { builtIn } = kindOf(value);
  // Node keeps async ids on a promise.
  if (builtIn === 'Promise') return [];
  const isList = Array.isArray(value) || types.isTypedArray(value);
  const keys = new Set(Reflect.ownKeys(value));
  if (!isList) for (const key in value) if (!builtIn && !isMethod(value, key)) keys.add(key);
  if (builtIn === 'Error') {
    keys.add('name').add('message');
    for (const key of ERROR_ORIGIN) if (key === 'stack' || !isEnumerable(value, key)) keys.delete(key);
  }
  // Fake timers and decimal.js put the class on each instance.
  if (isMethod(value, 'constructor')) keys.delete('constructor');
  return [...keys].filter((key) =>
    typeof key === 'symbol'
      ? !Symbol.keyFor(key)?.startsWith('typemux')
      : !(isList && /^(\d+|length)$/.test(key)),
  );
}

export const isEnumerable = (value: object, key: Key): boolean =>
  Object.prototype.propertyIsEnumerable.call(value, key);
const isMethod = (value: object, key: Key): boolean => typeof Reflect.get(value, key) === 'function';

/** The private fields that these members, and the members that they call, do not use in whole. */
export function fieldsMissedBy(readers: readonly Member[], kind: Kind): Kind['privateFields'] {
  const reached = new Set(readers);
  for (const { source } of reached) {
    for (const member of kind.members) {
      if (typeof member.key !== 'string' || !/^\w+$/.test(member.key) || member.key === 'constructor')
        continue;
      if (usesWhole(source, `${isOverridden(member, kind) ? 'super' : 'this'}.${member.key}`))
        reached.add(member);
    }
  }
  return kind.privateFields.filter(
    ({ owner, name }) =>
      ![...reached].some((member) => member.owner === owner && usesWhole(member.source, `this.${name}`)),
  );
}

const isOverridden = (member: Member, { members }: Kind): boolean =>
  members.find(({ key }) => key === member.key) !== member;

export function stateOf(value: object): State {
  const kind = kindOf(value);
  const views = new Map<string, unknown>();
  try {
    const hidden = [readBuiltIn(value, kind, views), readClasses(value, kind, views)];
    return { views, hidden: hidden.find(Boolean) };
  } catch (error) {
    return { views, hidden: `reading it failed with ${String(error)}` };
  }
}

function readBuiltIn(value: object, { builtIn }: Kind, views: Map<string, unknown>): string | undefined {
  if (!builtIn || builtIn === 'Error' || Array.isArray(value) || types.isMap(value) || types.isSet(value))
    return undefined;
  if (ArrayBuffer.isView(value))
    views.set('', Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('hex'));
  else if (types.isAnyArrayBuffer(value)) views.set('', Buffer.from(value).toString('hex'));
  // An iterator is left alone, because reading it would use it up.
  else if (!('next' in value)) {
    const base = prototypesOf({ prototype: Object.getPrototypeOf(value) as object }).find(
      isBuiltIn,
    ) as object;
    for (const key of CONVERSIONS.filter((name) => Object.hasOwn(base, name))) {
      const result = views.size > 0 ? UNREADABLE : read(value, key, ownValue(base, key) as Member['call']);
      if (result !== UNREADABLE) views.set('', result);
    }
  }
  return views.size > 0 ? undefined : 'its state is built in';
}

function readClasses(value: object, kind: Kind, views: Map<string, unknown>): string | undefined {
  const hasNoKeys = !kind.builtIn && keysOf(value).length === 0;
  const mayHide = kind.privateFields.length > 0 || hasNoKeys || STOPPABLE in value;
  let hasUnreadable = false as boolean;
  const readers = kind.members.filter((member) => {
    const { key, isGetter, call, source } = member;
    if (!(isGetter || CONVERSIONS.includes(key)) || isOverridden(member, kind)) return false;
    if (!mayHide && !passesThis(source) && key !== Symbol.iterator) return false;
    if (key === Symbol.toStringTag || (key === Symbol.iterator && 'next' in value)) return false;
    const result = read(value, key, call);
    hasUnreadable ||= result === UNREADABLE;
    if (result === UNREADABLE) return false;
    // A getter such as `negated` gives a new instance each time, and that instance has the same getter.
    const isEndless = kindOf(Object(result) as object) === kind && result !== read(value, key, call);
    if (isEndless) return false;
    views.set(`.${String(key)}${isGetter ? '' : '()'}`, result);
    return !(typeof result === 'string' && result.includes('[object '));
  });
  const missed = fieldsMissedBy(readers, kind).map(({ name }) => name.replace('#$', 'the WeakMap '));
  if (missed.length > 0) return `no getter, toJSON, valueOf or toString shows all of ${missed.join(', ')}`;
  return hasNoKeys && (kind.passesThis || hasUnreadable) && readers.length === 0
    ? 'it shows none of its state'
    : undefined;
}

function read(value: object, key: Key, call: Member['call']): unknown {
  let result: unknown;
  try {
    result = Reflect.apply(call, value, key === Symbol.toPrimitive ? ['string'] : []);
  } catch {
    // As the `valueOf` of Temporal's values does, or the `value` of a failed result. Another member may show the state.
    return UNREADABLE;
  }
  if (key !== Symbol.iterator) return result;
  const items = [];
  for (const item of { [Symbol.iterator]: () => result as Iterator<unknown> }) {
    if (items.push(item) > MAX_ITEMS) throw new RangeError(`it has more than ${MAX_ITEMS} items`);
  }
  return items;
}
