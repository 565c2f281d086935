import { types } from 'node:util';
import { isOfClass, type EventClass } from '../../event.js';
import { checkFunction, checkOptions, invalidArgument } from '../../internal/arguments.js';
import { className, classNameOf, describe } from '../../internal/describe.js';
import { classWithHiddenState } from '../../internal/hidden-state.js';
import { CloudEventError, invalid, messageOf } from '../cloud-event-error.js';
import { decodeBase64 } from '../json/json-text.js';
import { buildInstance, memberNames } from './instances.js';

/**
 * How the instances of one value class are stored inside events.
 *
 * @example
 * const options: ValueTypeOptions<URL, string> = { name: 'url', encode: String, decode: (text) => new URL(text) };
 */
export interface ValueTypeOptions<V, Data = unknown> {
  /** The stored name: letters, digits, dots, hyphens and underscores. It must outlive renames of the class. */
  name: string;
  /** Gives the data to store, in place of the value's own fields. It needs `decode`. */
  encode?(value: V): Data;
  /** Builds the value, in place of copying fields onto a bare instance. */
  decode?(data: Data): V;
}

export interface ValueType {
  readonly name: string;
  /** Absent for a value that is stored by its own fields. */
  readonly encode: ((value: never) => unknown) | undefined;
  /** The names that a stored field must not have. */
  readonly members?: ReadonlySet<string> | undefined;
  decode(data: unknown): unknown;
}

/** Wraps `decode`, so that every failure is a CloudEventError that names the value. */
function valueType(
  name: string,
  encode: ValueType['encode'],
  decode: (data: unknown) => unknown,
  members?: ReadonlySet<string>,
): ValueType {
  return {
    name,
    encode,
    members,
    decode(data) {
      try {
        return decode(data);
      } catch (error) {
        throw invalid('data', `holds ${describe(data)}, which is no ${name}: ${messageOf(error)}`, error);
      }
    },
  };
}

function mismatch(expected: string): never {
  throw new TypeError(`expected ${expected}.`);
}

const isPair = (item: unknown): boolean => Array.isArray(item) && item.length === 2;
const toBase64 = (bytes: Uint8Array): string =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64');
const toBuffer = (data: unknown): Buffer => decodeBase64(data) ?? mismatch('Base64');

const BUILT_IN = {
  bigint: valueType('bigint', String, (data) =>
    typeof data === 'string' && /^-?\d+$/.test(data) ? BigInt(data) : mismatch('digits'),
  ),
  map: valueType(
    'map',
    (map: Map<unknown, unknown>) => [...map],
    (data) => (Array.isArray(data) && data.every(isPair) ? new Map(data) : mismatch('a list of pairs')),
  ),
  set: valueType(
    'set',
    (set: Set<unknown>) => [...set],
    (data) => (Array.isArray(data) ? new Set(data) : mismatch('a list')),
  ),
  bytes: valueType('bytes', toBase64, (data) => new Uint8Array(toBuffer(data))),
  buffer: valueType('buffer', toBase64, toBuffer),
};

const BUILT_IN_CLASSES = ['Object', 'Array', 'Date', 'Map', 'Set', 'Uint8Array'];

/** The value classes of one registry, and the built-in ones. */
export class ValueTypes {
  readonly #byName = new Map<string, ValueType>(Object.entries(BUILT_IN));
  readonly #byPrototype = new Map<unknown, ValueType>();

  add(type: EventClass, options: ValueTypeOptions<object>): void {
    // Not checked as an event class: decimal.js, for one, has a plain object as its prototype.
    const { prototype } = Object(type) as Partial<EventClass>;
    if (typeof type !== 'function' || !prototype) throw invalidArgument('addValue', 'a class', type);
    if (
      (BUILT_IN_CLASSES.includes(className(type)) && classWithHiddenState(type) !== undefined) ||
      Object.getPrototypeOf(prototype) === null
    ) {
      throw new TypeError(`addValue() got ${className(type)}, which needs no registration.`);
    }
    checkOptions(options, ['name', 'encode', 'decode'], 'addValue');
    const { name, encode, decode } = options as {
      name: unknown;
      encode?: (value: never) => unknown;
      decode?: (data: unknown) => unknown;
    };
    if (typeof name !== 'string' || !/^[\w.-]{1,100}$/.test(name))
      throw invalidArgument('addValue', "a name such as 'money' as name", name);
    if (encode !== undefined) checkFunction(encode, 'addValue', 'encode');
    if (decode !== undefined) checkFunction(decode, 'addValue', 'decode');
    if (encode && !decode)
      throw new TypeError(`addValue() got encode for ${className(type)}, but no decode. Give both.`);
    const hiding = encode ? undefined : classWithHiddenState(type);
    if (hiding !== undefined) {
      throw new TypeError(
        `addValue() cannot store ${className(type)} by its fields: ${hiding} has #private members or built-in state, ` +
          'which only its constructor makes. Register it with encode and decode.',
      );
    }
    const taken = this.#byName.get(name) ?? this.#byPrototype.get(prototype);
    if (taken) {
      throw new CloudEventError(
        'TYPEMUX_DUPLICATE',
        `${className(type)} cannot be registered as ${name}: the value ${taken.name} has that name or class. Register each class once, under a name of its own.`,
      );
    }

    const members = memberNames(type);
    const build = (data: unknown): unknown => {
      const value = decode ? decode(data) : buildInstance(type, members, data);
      return isOfClass(value as object, type) ? value : mismatch(`decode to return a ${className(type)}`);
    };
    const added = valueType(name, encode, build, decode ? undefined : members);
    this.#byName.set(name, added);
    this.#byPrototype.set(prototype, added);
  }

  /** The type of exactly this value's class, if it is registered or built in. */
  of(value: unknown): ValueType | undefined {
    if (typeof value === 'bigint') return BUILT_IN.bigint;
    if (typeof value !== 'object' || value === null) return undefined;
    const registered = this.#byPrototype.get(Object.getPrototypeOf(value));
    if (registered) return registered;
    // By name, because each realm has its own Map. A subclass would not come back as itself.
    const name = classNameOf(value);
    if (name === 'Map' && types.isMap(value)) return BUILT_IN.map;
    if (name === 'Set' && types.isSet(value)) return BUILT_IN.set;
    if (name === 'Uint8Array' && types.isUint8Array(value)) return BUILT_IN.bytes;
    return name === 'Buffer' && types.isUint8Array(value) ? BUILT_IN.buffer : undefined;
  }

  named(name: string): ValueType {
    const type = this.#byName.get(name);
    if (type) return type;
    throw new CloudEventError(
      'TYPEMUX_UNKNOWN_TYPE',
      `No class is registered for the value ${JSON.stringify(name.slice(0, 100))} in "datavalues". Add one with registry.addValue().`,
      { attribute: 'datavalues' },
    );
  }
}
