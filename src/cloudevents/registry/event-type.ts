import { isEvent, isOfClass, type EventClass } from '../../event.js';
import {
  checkFunction,
  checkOptions,
  checkPositiveInteger,
  invalidArgument,
} from '../../internal/arguments.js';
import { className, describe } from '../../internal/describe.js';
import { hiddenStateOf } from '../../internal/hidden-state.js';
import { CloudEventError, invalid, messageOf } from '../cloud-event-error.js';
import { DataSchema } from '../data/data-schema.js';
import { buildInstance, memberNames } from '../data/instances.js';
import { eventStateCheck } from '../data/lost-state.js';
import type { Decoding } from '../data/revive.js';
import type { Schema } from '../data/standard-schema.js';
import type { ValueTypes } from '../data/value-types.js';
import { DataWriter, type Encoding, type WrittenData } from '../data/write-data.js';
import { isAttributeText, type Attributes } from '../envelopes/attributes.js';
import type { Envelope } from '../envelopes/envelope.js';
import { readOwnEnvelope, type OwnEnvelope } from '../envelopes/own-envelope.js';
import type { Limits } from '../limits.js';

/**
 * How the events of one class are stored.
 *
 * @example
 * const options: EventTypeOptions<OrderPlaced> = { type: 'shop.order.placed' };
 */
export interface EventTypeOptions<E, Data = unknown> {
  /** The stored name. It must outlive renames of the class. */
  type: string;
  /** The version of the data's shape. The default is 1. */
  version?: number | undefined;
  /** Turns the data of an older version into that of the current one. */
  upcast?(data: unknown, version: number): unknown;
  /** Checks received data, after `upcast`. The event is built from its output. */
  schema?: Schema<Data> | undefined;
  /** Gives the data to store, in place of the event's own fields. It needs `decode`. */
  encode?(event: E): unknown;
  /** Builds the event, in place of copying fields onto a bare instance. */
  decode?(data: Data, envelope: Envelope): E | PromiseLike<E>;
  /** Gives the id, time, subject, cause or extensions that the event carries itself. */
  envelope?(event: E): OwnEnvelope;
  /** The key by which an outbox's `ordered` groups keep order, such as the aggregate's id. */
  key?(event: E): string | number | undefined;
}

const HOOKS = ['upcast', 'encode', 'decode', 'envelope', 'key'];

/** One registered class: turns its events into data and back. */
export class EventType {
  readonly class: EventClass;
  readonly name: string;
  readonly version: number;
  readonly #options: EventTypeOptions<object>;
  readonly #members: ReadonlySet<string>;
  readonly #schema: DataSchema | undefined;
  readonly #encoding: Encoding;

  constructor(type: EventClass, options: EventTypeOptions<object>) {
    checkOptions(options, ['type', 'version', 'schema', ...HOOKS], 'add');
    if (!isAttributeText(options.type))
      throw invalidArgument('add', "a name such as 'shop.order.placed' as type", options.type);
    this.class = type;
    this.name = options.type;
    this.version = options.version ?? 1;
    this.#options = { ...options };
    this.#members = memberNames(type);
    checkPositiveInteger(this.version, 'add', 'version');
    if (this.version > 999_999_999)
      throw invalidArgument('add', 'at most nine digits as version', this.version);
    for (const hook of HOOKS) {
      const given: unknown = Reflect.get(options, hook);
      if (given !== undefined) checkFunction(given, 'add', hook);
    }
    const owner = { type, name: this.name, hasDecode: this.hasDecode };
    this.#schema = options.schema === undefined ? undefined : new DataSchema(options.schema, owner, 'add');
    if (options.encode && !options.decode)
      throw new TypeError(`add() got encode for ${className(type)}, but no decode. Give both.`);
    const conflict = options.encode ? undefined : hiddenStateOf(type);
    if (conflict !== undefined) {
      throw new TypeError(
        `add() cannot store ${className(type)} by its fields: ${conflict}. Register it with encode and decode.`,
      );
    }
    const lostState = this.hasDecode ? undefined : eventStateCheck(type);
    this.#encoding = {
      name: this.name,
      encode: this.#options.encode?.bind(this.#options),
      members: this.hasDecode ? undefined : this.#members,
      checkFields: (event, keys) => {
        this.#schema?.noteFields(keys);
        return lostState?.(event, keys);
      },
    };
  }

  /** Whether it can do something with content that is not JSON. */
  get hasDecode(): boolean {
    return this.#options.decode !== undefined;
  }

  get hasSchema(): boolean {
    return this.#options.schema !== undefined;
  }

  get hasEnvelope(): boolean {
    return this.#options.envelope !== undefined;
  }

  get hasKey(): boolean {
    return this.#options.key !== undefined;
  }

  keyOf(event: object): string | undefined {
    const key: unknown = this.#options.key?.(event);
    if (key === undefined || typeof key === 'string') return key;
    if (typeof key === 'number' && Number.isFinite(key)) return String(key);
    throw new TypeError(
      `The key function of ${className(this.class)} must give a string or a number, but gave ${describe(key)}.`,
    );
  }

  ownEnvelope(event: object): Partial<Envelope> | undefined {
    return this.#options.envelope && readOwnEnvelope(event, this.#options.envelope(event));
  }

  toData(event: object, values: ValueTypes, limits: Limits): WrittenData {
    const name = this.#encoding.encode ? `encode(${className(this.class)})` : className(this.class);
    return new DataWriter(name, values, limits).write(event, this.#encoding);
  }

  async fromData(stored: unknown, { version, envelope }: Attributes, decoding: Decoding): Promise<object> {
    const current = version === this.version ? stored : await this.#upcast(stored, version);
    const data = this.#schema ? await this.#schema.validate(current, decoding.hasLargeIntegers) : current;
    if (!this.hasDecode) return buildInstance(this.class, this.#members, data);
    const guarded = decoding.unknown?.guard(data) ?? data;
    const event = await this.#call('decode', () => this.#options.decode?.(guarded, envelope));
    if (isEvent(event) && isOfClass(event, this.class)) return event;
    throw invalid(
      'data',
      `of ${this.name} was decoded to ${describe(event)}. Let decode return a ${className(this.class)}.`,
    );
  }

  #upcast(data: unknown, version: number): unknown {
    if (version < this.version && this.#options.upcast)
      return this.#call('upcast', () => this.#options.upcast?.(data, version));
    const remedy =
      version < this.version ? 'Register it with an upcast.' : 'Deploy the newer consumer first.';
    throw new CloudEventError(
      'TYPEMUX_UNKNOWN_VERSION',
      `${this.name} came with "dataversion" ${version}, but version ${this.version} is registered. ${remedy}`,
      { attribute: 'dataversion' },
    );
  }

  async #call<T>(hook: string, call: () => T | PromiseLike<T>): Promise<T> {
    try {
      return await call();
    } catch (error) {
      throw invalid('data', `was refused by the ${hook} of ${this.name}: ${messageOf(error)}`, error);
    }
  }
}
