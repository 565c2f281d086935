import { types } from 'node:util';
import { className, classNameOf, describe, isPlainPrototype } from '../../internal/describe.js';
import { CloudEventError, messageOf } from '../cloud-event-error.js';
import { checkLimit, type Limits } from '../limits.js';
import { PathWriter, Position } from './data-paths.js';
import type { ValueType, ValueTypes } from './value-types.js';

/** A subclass would not come back as itself. Fake timers put the last two in the place of Date. */
const DATE_CLASSES = ['Date', 'ClockDate', 'MockDate'];

export interface WrittenData {
  readonly data: unknown;
  readonly datePaths: string | undefined;
  readonly valuePaths: string | undefined;
}

/** Copies an event's data as plain JSON, and refuses whatever would not come back the same. */
export class DataWriter {
  readonly #rootName: string;
  readonly #values: ValueTypes;
  readonly #limits: Limits;
  readonly #paths: PathWriter;
  #size = 0;

  /** `rootName` starts the path in an error message. */
  constructor(rootName: string, values: ValueTypes, limits: Limits) {
    this.#rootName = rootName;
    this.#values = values;
    this.#limits = limits;
    this.#paths = new PathWriter(limits);
  }

  /** Writes the event's own fields. */
  writeFields(event: object): WrittenData {
    return { data: this.#copyFields(event, new Position()), ...this.#paths.write() };
  }

  write(value: unknown): WrittenData {
    return { data: this.#copy(value, new Position()), ...this.#paths.write() };
  }

  #copy(original: unknown, position: Position): unknown {
    const names: string[] = [];
    let value = original;
    let type = this.#values.of(value);
    // One value may encode to another, as an id does to a bigint.
    for (; type?.encode; type = this.#values.of(value)) {
      checkLimit(names.push(type.name), this.#limits, 'maxDepth');
      value = this.#encode(type, value, position);
    }
    if (type) names.push(type.name);
    this.#paths.noteValue(position, names.join('+'));
    return type
      ? this.#copyFields(value as object, position, type.members)
      : this.#copyPlain(value, position);
  }

  #encode(type: ValueType, value: unknown, position: Position): unknown {
    try {
      return type.encode?.(value as never);
    } catch (cause) {
      const problem = `${this.#rootName}${position.describe()} was refused by the encode of ${type.name}: ${messageOf(cause)}`;
      throw new CloudEventError('TYPEMUX_UNENCODABLE', problem, { attribute: 'data', cause });
    }
  }

  #copyPlain(value: unknown, position: Position): unknown {
    this.#count(typeof value === 'string' ? value.length + 1 : 1);
    if (typeof value === 'string') this.#paths.noteString(position);
    if (typeof value === 'string' || value === null || typeof value === 'boolean' || Number.isFinite(value))
      return value;
    if (typeof value !== 'object') this.#refuse(position, describe(value));
    if (types.isDate(value) && DATE_CLASSES.includes(classNameOf(value))) {
      if (Number.isNaN(value.getTime()))
        this.#refuse(position, 'an invalid Date', 'Give it a valid time, or use null.');
      this.#paths.noteDate(position);
      return value.toISOString();
    }
    const prototype = Object.getPrototypeOf(value) as object | null;
    if (Array.isArray(value) && Array.isArray(prototype)) {
      checkLimit(position.depth + 1, this.#limits, 'maxDepth');
      const items = Array.from(value, (item, index) => this.#copy(item, new Position(position, index)));
      if (Object.keys(value).length > value.length) this.#refuse(position, 'an array with named properties');
      return items;
    }
    // decimal.js and its like keep `constructor` on the instance, and have a plain object as their prototype.
    const own: unknown = Object.hasOwn(value, 'constructor') && value.constructor;
    if (typeof own === 'function' && own.prototype === prototype)
      this.#refuseInstance(position, className(own), true);
    if (!isPlainPrototype(prototype))
      this.#refuseInstance(position, classNameOf(value), Object.keys(value).length === 0);
    return this.#copyFields(value, position);
  }

  #copyFields(value: object, position: Position, members?: ReadonlySet<string>): object {
    checkLimit(position.depth + 1, this.#limits, 'maxDepth');
    const entries = Object.entries(value);
    if (Reflect.ownKeys(value).length > entries.length) {
      const visible = new Set<unknown>(Object.keys(value));
      const hidden = Reflect.ownKeys(value).find((key) => !visible.has(key));
      this.#refuse(new Position(position, String(hidden)), 'a symbol or non-enumerable property');
    }
    const copyEntry = ([key, item]: [string, unknown]): [string, unknown] => {
      const at = new Position(position, key);
      if (members?.has(key))
        this.#refuse(at, 'a field that hides a member of its class', 'Register the class with decode.');
      this.#count(key.length);
      return [key, this.#copy(item, at)];
    };
    // fromEntries defines its keys, so one named __proto__ stays data.
    return Object.fromEntries(entries.filter(([, item]) => item !== undefined).map(copyEntry));
  }

  /** A lower bound on the size. It stops early what shared references would multiply. */
  #count(bytes: number): void {
    checkLimit((this.#size += bytes), this.#limits, 'maxEventBytes');
  }

  #refuseInstance(position: Position, name: string, needsFunctions: boolean): never {
    const stored = name.replace(/(?<=[a-z0-9])(?=[A-Z])/g, '-').toLowerCase();
    const functions = needsFunctions ? `, encode: String, decode: (text) => new ${name}(text)` : '';
    this.#refuse(
      position,
      `an instance of ${name}`,
      `Register its class: registry.addValue(${name}, { name: '${stored}'${functions} })`,
    );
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
