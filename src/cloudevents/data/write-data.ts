import { types } from 'node:util';
import type { EventClass } from '../../event.js';
import { className, classNameOf, describe, isTellingName } from '../../internal/describe.js';
import { hiddenStateOf, prototypesOf } from '../../internal/hidden-state.js';
import { CloudEventError, messageOf } from '../cloud-event-error.js';
import { checkLimit, type Limits } from '../limits.js';
import { setField, type Container } from './contents.js';
import { PathWriter, Position, type Paths } from './data-paths.js';
import { isDefaultText, valueStateCheck } from './lost-state.js';
import type { ValueType } from './value-type.js';
import type { ValueTypes } from './value-types.js';

/** A subclass would not come back as itself. Fake timers put the last two in the place of Date. */
const DATE_CLASSES = ['Date', 'ClockDate', 'MockDate'];

const RECIPES = 'docs/values.md has the lines for common date and money libraries.';

export interface WrittenData extends Paths {
  readonly data: unknown;
}

/** How an event or a value is stored. */
export type Encoding = Pick<ValueType, 'name' | 'encode' | 'minSize' | 'checkFields' | 'members'>;

/** Copies an event's data as plain JSON, and refuses whatever would not come back the same. */
export class DataWriter {
  readonly #rootName: string;
  readonly #values: ValueTypes;
  readonly #limits: Limits;
  readonly #paths = new PathWriter();
  #size = 0;

  /** `rootName` starts the path in an error message. */
  constructor(rootName: string, values: ValueTypes, limits: Limits) {
    this.#rootName = rootName;
    this.#values = values;
    this.#limits = limits;
  }

  /** Writes what the event's `encode` gives, or else its own fields. */
  write(event: object, type: Encoding): WrittenData {
    const { root } = this.#paths;
    const data = type.encode
      ? this.#copy(this.#checked(type.encode(event as never), type, event, root), root)
      : this.#copyFields(event, root, type);
    const { datePaths, valuePaths } = this.#paths.write(data, this.#limits);
    return { data, datePaths, valuePaths };
  }

  #copy(original: unknown, position: Position): unknown {
    let [value, type, names] = [original, this.#values.of(original), ''];
    // One value may encode to another, as an id does to a bigint.
    for (let count = 1; type; count++) {
      names = names ? `${names}+${type.name}` : type.name;
      if (!type.encode) break;
      checkLimit(count, this.#limits, 'maxDepth');
      value = this.#encode(type, value, position);
      type = this.#values.of(value);
    }
    this.#paths.noteValue(position, names);
    return type ? this.#copyFields(value as object, position, type) : this.#copyPlain(value, position);
  }

  #encode(type: Encoding, value: unknown, position: Position): unknown {
    if (type.minSize) checkLimit(this.#size + type.minSize(value as never), this.#limits, 'maxEventBytes');
    let encoded: unknown;
    try {
      encoded = type.encode?.(value as never);
    } catch (cause) {
      const problem = `${this.#rootName}${position.describe()} was refused by the encode of ${type.name}: ${messageOf(cause)}`;
      throw new CloudEventError('TYPEMUX_UNENCODABLE', problem, { attribute: 'data', cause });
    }
    return this.#checked(encoded, type, value, position);
  }

  #checked(encoded: unknown, { name, encode }: Encoding, value: unknown, position: Position): unknown {
    if (!encode || !isDefaultText(encoded, value, encode)) return encoded;
    const remedy = `Let the encode of ${name} give the state of the instance.`;
    this.#refuse(position, `encoded as ${describe(encoded)}`, remedy);
  }

  #copyPlain(value: unknown, position: Position): unknown {
    if (typeof value === 'string') {
      this.#count(value.length + '""'.length);
      this.#paths.noteString(position);
      return value;
    }
    this.#count(1);
    // JSON has no -0.
    if (value === 0) return 0;
    if (value === null || typeof value === 'boolean' || Number.isFinite(value)) return value;
    if (typeof value !== 'object') this.#refuse(position, describe(value));
    const prototype = Object.getPrototypeOf(value) as object | null;
    if (Array.isArray(value) && Array.isArray(prototype)) return this.#copyItems(value, position);
    if (prototype === Object.prototype) return this.#copyFields(value, position);
    if (types.isDate(value) && DATE_CLASSES.includes(classNameOf(value))) {
      if (Number.isNaN(value.getTime()))
        this.#refuse(position, 'an invalid Date', 'Give it a valid time, or use null.');
      if (Object.keys(value).length > 0) this.#refuse(position, 'a Date with named properties');
      const text = value.toISOString();
      this.#count(text.length);
      this.#paths.noteDate(position);
      return text;
    }
    // Not only a class counts: decimal.js and Effect keep their methods on a plain object.
    if (prototype && prototypesOf({ prototype }).some((inherited) => Reflect.ownKeys(inherited).length > 0))
      this.#refuseInstance(position, value, prototype);
    return this.#copyFields(value, position);
  }

  #copyItems(array: readonly unknown[], position: Position): unknown[] {
    checkLimit(position.depth + 1, this.#limits, 'maxDepth');
    this.#count(array.length);
    const items = [];
    for (let index = 0; index < array.length; index++)
      items.push(this.#copy(array[index], new Position(position, index)));
    if (Object.keys(array).length > array.length) this.#refuse(position, 'an array with named properties');
    return items;
  }

  #copyFields(value: object, position: Position, type?: Encoding): object {
    checkLimit(position.depth + 1, this.#limits, 'maxDepth');
    const keys = Object.keys(value);
    if (Object.getOwnPropertyNames(value).length + Object.getOwnPropertySymbols(value).length > keys.length) {
      const visible = new Set<unknown>(keys);
      const hidden = Reflect.ownKeys(value).find((key) => !visible.has(key));
      this.#refuse(new Position(position, String(hidden)), 'a symbol or non-enumerable property');
    }
    const lost = type?.checkFields?.(value, keys);
    if (lost !== undefined) {
      const remedy = `Its class is stored by its fields, but ${lost}. Register it with encode and decode. ${RECIPES}`;
      this.#refuse(position, `an instance of ${classNameOf(value)}`, remedy);
    }
    const fields: Container = {};
    for (const key of keys) {
      const item = (value as Container)[key];
      if (item === undefined) continue;
      const at = new Position(position, key);
      if (type?.members?.has(key))
        this.#refuse(
          at,
          'a field that hides a member of its class',
          'Rename it, or register the class with decode.',
        );
      this.#count(key.length + '"":,'.length);
      setField(fields, key, this.#copy(item, at));
    }
    return fields;
  }

  /** A lower bound on the size. It stops early what shared references would multiply. */
  #count(bytes: number): void {
    checkLimit((this.#size += bytes), this.#limits, 'maxEventBytes');
  }

  /** Only the author of a class knows its `encode` and `decode`, so the message never guesses them. */
  #refuseInstance(position: Position, value: object, prototype: object): never {
    if (types.isPromise(value))
      this.#refuse(position, 'a promise', 'Await it first. An encode cannot be async.');
    // decimal.js keeps `constructor` on the instance.
    const type = [prototype.constructor, value.constructor].find(
      (found: unknown) => typeof found === 'function' && found.prototype === prototype,
    ) as EventClass | undefined;
    if (!type) {
      const remedy = `Make it plain data, or register its class, or one of yours that holds it, with encode and decode. ${RECIPES}`;
      this.#refuse(position, 'an object that inherits methods or data', remedy);
    }
    const name = className(type);
    // A class with `toJSON` says that its fields are not its stored form.
    const needsFunctions =
      'toJSON' in value ||
      hiddenStateOf(type) !== undefined ||
      valueStateCheck(type)(value, Object.keys(value)) !== undefined;
    const stored = name.replace(/(?<=[a-z0-9])(?=[A-Z])/g, '-').toLowerCase();
    const remedy = needsFunctions
      ? `Register its class with functions that keep all of its state: registry.addValue(${isTellingName(name) ? name : '...'}, { name, encode, decode }). ${RECIPES}`
      : `Register its class: registry.addValue(${type.name ? `${name}, { name: '${stored}' }` : '..., { name }'})`;
    this.#refuse(position, `an instance of ${name}`, remedy);
  }

  #refuse(
    position: Position,
    what: string,
    remedy = 'Make it plain data, or register the class with encode and decode.',
  ): never {
    throw new CloudEventError(
      'TYPEMUX_UNENCODABLE',
      `${this.#rootName}${position.describe()} is ${what}, which would not come back the same from JSON. ${remedy}`,
      { attribute: 'data' },
    );
  }
}
