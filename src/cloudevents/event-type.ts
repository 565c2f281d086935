import { isEvent, isOfClass, type EventClass } from '../event.js';
import { checkFunction, checkOptions, checkPositiveInteger, invalidArgument } from '../internal/arguments.js';
import { className, describe } from '../internal/describe.js';
import { isAttributeText } from './attributes.js';
import { CloudEventError, invalid, messageOf } from './cloud-event-error.js';
import { buildInstance, classWithHiddenState, memberNames } from './instances.js';
import type { Limits } from './limits.js';
import { writeData } from './write-data.js';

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
  decode?(data: Data): E | PromiseLike<E>;
}

/** One registered class: turns its events into data and back. */
export class EventType {
  readonly class: EventClass;
  readonly name: string;
  readonly version: number;
  readonly #options: EventTypeOptions<object>;
  readonly #members: ReadonlySet<string>;

  constructor(type: EventClass, options: EventTypeOptions<object>) {
    checkOptions(options, ['type', 'version', 'upcast', 'schema', 'encode', 'decode'], 'add');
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
    for (const hook of ['upcast', 'encode', 'decode']) {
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

  toData(event: object, limits: Limits): ReturnType<typeof writeData> {
    const name = className(this.class);
    if (this.#options.encode) return writeData(this.#options.encode(event), false, `encode(${name})`, limits);
    const conflict = this.hasDecode ? undefined : Object.keys(event).find((key) => this.#members.has(key));
    if (conflict === undefined) return writeData(event, true, name, limits);
    const problem = `${name}.${conflict} hides a member of its class. Rename it, or register the class with decode.`;
    throw new CloudEventError('TYPEMUX_UNENCODABLE', problem, { attribute: 'data' });
  }

  async fromData(stored: unknown, version: number): Promise<object> {
    const data = await this.#validate(await this.#upcast(stored, version));
    if (!this.hasDecode) return buildInstance(this.class, this.#members, data);
    const event = await this.#call('decode', () => this.#options.decode?.(data));
    if (isEvent(event) && isOfClass(event, this.class)) return event;
    throw invalid(
      'data',
      `of ${this.name} was decoded to ${describe(event)}. Let decode return a ${className(this.class)}.`,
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
