import { isEvent, isOfClass, type EventClass } from '../../event.js';
import {
  checkFunction,
  checkOptions,
  checkPositiveInteger,
  invalidArgument,
} from '../../internal/arguments.js';
import { className, describe } from '../../internal/describe.js';
import { classWithHiddenState } from '../../internal/hidden-state.js';
import { warn } from '../../internal/warn.js';
import { CloudEventError, invalid, messageOf } from '../cloud-event-error.js';
import { buildInstance, fieldNames, memberNames } from '../data/instances.js';
import type { ValueTypes } from '../data/value-types.js';
import { DataWriter, type WrittenData } from '../data/write-data.js';
import { isAttributeText } from '../envelopes/attributes.js';
import type { Envelope } from '../envelopes/envelope.js';
import { readOwnEnvelope, type OwnEnvelope } from '../envelopes/own-envelope.js';
import type { Limits } from '../limits.js';

/** The part of Standard Schema that is needed here. Schemas of zod, valibot and others fit. */
interface Schema<Output> {
  readonly '~standard': {
    readonly validate: (value: unknown) => Validation<Output> | Promise<Validation<Output>>;
  };
}
type Validation<Output> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly Issue[] };
interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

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
const MAX_KNOWN_FIELDS = 1000;

/** One registered class: turns its events into data and back. */
export class EventType {
  readonly class: EventClass;
  readonly name: string;
  readonly version: number;
  readonly #options: EventTypeOptions<object>;
  readonly #members: ReadonlySet<string>;
  /** The fields that the class is known to have. It is set while a schema could strip one unnoticed. */
  #fields: Set<string> | undefined;

  constructor(type: EventClass, options: EventTypeOptions<object>) {
    checkOptions(options, ['type', 'version', 'schema', ...HOOKS], 'add');
    if (!isAttributeText(options.type))
      throw invalidArgument('add', "a name such as 'shop.order.placed' as type", options.type);
    this.class = type;
    this.name = options.type;
    this.version = options.version ?? 1;
    this.#options = { ...options };
    this.#members = memberNames(type);
    this.#fields = options.schema && !options.decode ? fieldNames(type) : undefined;
    checkPositiveInteger(this.version, 'add', 'version');
    if (this.version > 999_999_999)
      throw invalidArgument('add', 'at most nine digits as version', this.version);
    for (const hook of HOOKS) {
      const given: unknown = Reflect.get(options, hook);
      if (given !== undefined) checkFunction(given, 'add', hook);
    }
    if (options.schema !== undefined && !('~standard' in Object(options.schema))) {
      throw invalidArgument(
        'add',
        "a Standard Schema, such as zod's or valibot's, as schema",
        options.schema,
      );
    }
    if (options.encode && !options.decode)
      throw new TypeError(`add() got encode for ${className(type)}, but no decode. Give both.`);
    const conflict = options.encode ? undefined : classWithHiddenState(type);
    if (conflict !== undefined) {
      throw new TypeError(
        `add() cannot store ${className(type)} by its fields: ${conflict} has #private members or built-in state, ` +
          'which only its constructor makes. Register it with encode and decode.',
      );
    }
  }

  /** Whether it can do something with content that is not JSON. */
  get hasDecode(): boolean {
    return this.#options.decode !== undefined;
  }

  get hasSchema(): boolean {
    return this.#options.schema !== undefined;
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
    const name = className(this.class);
    if (this.#options.encode)
      return new DataWriter(`encode(${name})`, values, limits).write(this.#options.encode(event));
    for (const key of Object.keys(event)) if (this.#fields?.size !== MAX_KNOWN_FIELDS) this.#fields?.add(key);
    const conflict = this.hasDecode ? undefined : Object.keys(event).find((key) => this.#members.has(key));
    if (conflict === undefined) return new DataWriter(name, values, limits).writeFields(event);
    const problem = `${name}.${conflict} hides a member of its class. Rename it, or register the class with decode.`;
    throw new CloudEventError('TYPEMUX_UNENCODABLE', problem, { attribute: 'data' });
  }

  async fromData(stored: unknown, version: number, envelope: Envelope): Promise<object> {
    const current = await this.#upcast(stored, version);
    const data = await this.#validate(current);
    if (!this.hasDecode) {
      this.#warnOfStrippedFields(current, data);
      return buildInstance(this.class, this.#members, data);
    }
    const event = await this.#call('decode', () => this.#options.decode?.(data, envelope));
    if (isEvent(event) && isOfClass(event, this.class)) return event;
    throw invalid(
      'data',
      `of ${this.name} was decoded to ${describe(event)}. Let decode return a ${className(this.class)}.`,
    );
  }

  // The compiler cannot check this: to it, a getter looks like a field that the schema lacks.
  #warnOfStrippedFields(input: unknown, output: unknown): void {
    const fields = this.#fields;
    const stripped = fields
      ? Object.keys(Object(input) as object).filter((key) => fields.has(key) && !(key in Object(output)))
      : [];
    if (stripped.length === 0) return;
    this.#fields = undefined;
    warn(
      'TYPEMUX_SCHEMA_STRIPS',
      `The schema of ${this.name} drops ${stripped.join(', ')}, so a decoded ${className(this.class)} lacks those fields. ` +
        'Add them to the schema, also those of base classes, or register the class with decode.',
    );
  }

  #upcast(data: unknown, version: number): unknown {
    if (version === this.version) return data;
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

  async #validate(data: unknown): Promise<unknown> {
    const { schema } = this.#options;
    if (!schema) return data;
    const result = await this.#call('schema', () => schema['~standard'].validate(data));
    if (!result.issues) return result.value;
    const issues = result.issues.slice(0, 5).map(({ path = [], message }) => {
      return `${['data', ...path.map((step) => String(typeof step === 'object' ? step.key : step))].join('.')}: ${message}`;
    });
    throw invalid('data', `does not fit the schema of ${this.name}. ${issues.join('; ')}`, result.issues);
  }

  async #call<T>(hook: string, call: () => T | PromiseLike<T>): Promise<T> {
    try {
      return await call();
    } catch (error) {
      throw invalid('data', `was refused by the ${hook} of ${this.name}: ${messageOf(error)}`, error);
    }
  }
}
