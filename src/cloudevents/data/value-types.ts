import { isOfClass, type EventClass } from '../../event.js';
import { checkFunction, checkOptions, invalidArgument } from '../../internal/arguments.js';
import { className, describe } from '../../internal/describe.js';
import { hiddenStateOf } from '../../internal/hidden-state.js';
import { CloudEventError } from '../cloud-event-error.js';
import { BUILT_IN, builtInTypeOf } from './built-in-values.js';
import { DataSchema } from './data-schema.js';
import { buildInstance, memberNames, renamedFieldWarning } from './instances.js';
import { valueStateCheck } from './lost-state.js';
import type { Schema } from './standard-schema.js';
import { mismatch, type ValueType } from './value-type.js';

/**
 * How the instances of one value class are stored inside events.
 *
 * @example
 * const options: ValueTypeOptions<URL, string> = { name: 'url', encode: String, decode: (text) => new URL(text) };
 */
export interface ValueTypeOptions<V, Data = unknown> {
  /** The stored name: letters, digits, dots, hyphens and underscores. It must outlive renames of the class. */
  name: string;
  /** Checks the stored data, and may convert an older shape. The value is built from its output. */
  schema?: Schema<Data> | undefined;
  /** Gives the data to store, in place of the value's own fields. It needs `decode`. */
  encode?(value: V): Data;
  /** Builds the value, in place of copying fields onto a bare instance. */
  decode?(data: Data): V;
}

interface Options {
  readonly name: string;
  readonly schema?: Schema | undefined;
  readonly encode?: ((value: never) => unknown) | undefined;
  readonly decode?: ((data: unknown) => object) | undefined;
}

export const isValueName = (name: unknown): boolean =>
  typeof name === 'string' && /^[\w.-]{1,100}$/.test(name);

const BUILT_IN_CLASSES = ['Object', 'Array', 'Date', 'Map', 'Set', 'Uint8Array'];

/** The value classes of one registry, and the built-in ones. */
export class ValueTypes {
  readonly #byName = new Map<string, ValueType>(Object.entries(BUILT_IN));
  readonly #byPrototype = new Map<unknown, ValueType>();

  add(type: EventClass, given: ValueTypeOptions<object>): void {
    const options = given as Options;
    checkRegistration(type, options);
    const taken = this.#byName.get(options.name) ?? this.#byPrototype.get(type.prototype);
    if (taken) {
      throw new CloudEventError(
        'TYPEMUX_DUPLICATE',
        `${className(type)} cannot be registered as ${options.name}: the value ${taken.name} has that name or class. Register each class once, under a name of its own.`,
      );
    }
    const added = valueTypeOf(type, options);
    this.#byName.set(added.name, added);
    this.#byPrototype.set(type.prototype, added);
  }

  /** The type of exactly this value's class, if it is registered or built in. */
  of(value: unknown): ValueType | undefined {
    if (typeof value === 'bigint') return BUILT_IN.bigint;
    if (typeof value !== 'object' || value === null) return undefined;
    const prototype: unknown = Object.getPrototypeOf(value);
    if (prototype === Object.prototype || prototype === Array.prototype) return undefined;
    return this.#byPrototype.get(prototype) ?? builtInTypeOf(value);
  }

  named(name: string): ValueType | undefined {
    return this.#byName.get(name);
  }
}

function checkRegistration(type: EventClass, options: Options): void {
  // Not checked as an event class: decimal.js, for one, has a plain object as its prototype.
  const { prototype } = Object(type) as Partial<EventClass>;
  if (typeof type !== 'function' || !prototype) throw invalidArgument('addValue', 'a class', type);
  if (
    (BUILT_IN_CLASSES.includes(className(type)) && hiddenStateOf(type) !== undefined) ||
    Object.getPrototypeOf(prototype) === null
  ) {
    throw new TypeError(`addValue() got ${className(type)}, which needs no registration.`);
  }
  checkOptions(options, ['name', 'schema', 'encode', 'decode'], 'addValue');
  const { name, encode, decode } = options;
  if (!isValueName(name)) throw invalidArgument('addValue', "a name such as 'money' as name", name);
  if (encode !== undefined) checkFunction(encode, 'addValue', 'encode');
  if (decode !== undefined) checkFunction(decode, 'addValue', 'decode');
  if (encode && !decode)
    throw new TypeError(`addValue() got encode for ${className(type)}, but no decode. Give both.`);
  const hiding = encode ? undefined : hiddenStateOf(type);
  if (hiding !== undefined) {
    throw new TypeError(
      `addValue() cannot store ${className(type)} by its fields: ${hiding}. Register it with encode and decode.`,
    );
  }
}

function valueTypeOf(type: EventClass, options: Options): ValueType {
  const { name, encode, decode } = options;
  const owner = { type, name, hasDecode: decode !== undefined };
  const schema = options.schema === undefined ? undefined : new DataSchema(options.schema, owner, 'addValue');
  const lostState = encode ? undefined : valueStateCheck(type, decode, schema !== undefined);
  return {
    name,
    encode,
    schema,
    isOpaque: decode !== undefined,
    checkFields(value, keys) {
      schema?.noteFields(keys);
      return lostState?.(value, keys);
    },
    ...(decode ? builtByDecode(type, decode) : builtFromFields(type, options)),
  };
}

function builtByDecode(type: EventClass, decode: (data: unknown) => object): Pick<ValueType, 'decode'> {
  return {
    decode(data) {
      const value = decode(data);
      return isOfClass(value, type)
        ? value
        : mismatch(`decode to return a ${className(type)}, but got ${describe(value)}`);
    },
  };
}

function builtFromFields(type: EventClass, { name, schema }: Options): Pick<ValueType, 'decode' | 'members'> {
  const members = memberNames(type);
  const warnOfRenamedField = renamedFieldWarning(type, name);
  return {
    members,
    decode: (data) =>
      schema && isOfClass(data as object, type)
        ? data
        : warnOfRenamedField(buildInstance(type, members, data)),
  };
}
