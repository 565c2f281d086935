import { checkEvent, checkEventClass, type EventClass } from '../../event.js';
import { checkOptions, checkPositiveInteger, invalidArgument } from '../../internal/arguments.js';
import { className, classNameOf, describe, isTellingName } from '../../internal/describe.js';
import { CloudEventError, invalid } from '../cloud-event-error.js';
import { preferNumbers, tooLargeNumber } from '../data/large-integers.js';
import { readData } from '../data/read-data.js';
import { revive, type Decoding } from '../data/revive.js';
import { ValueTypes, type ValueTypeOptions } from '../data/value-types.js';
import {
  isExtensionValue,
  writeAttributes,
  type Attributes,
  type CloudEvent,
} from '../envelopes/attributes.js';
import { attachedContext, type ContextValues } from '../envelopes/context.js';
import { envelopeOf, envelopes } from '../envelopes/envelope.js';
import { envelopeWith } from '../envelopes/own-envelope.js';
import { parseMediaType } from '../json/json-text.js';
import { readEvent, readStoredEvent, type ParsedEvent } from '../json/read-event.js';
import { checkLimit, DEFAULT_LIMITS, type Limits } from '../limits.js';
import { EventType, type EventTypeOptions } from './event-type.js';

const URI_REFERENCE = /^(?:[\w.~:/?#[\]@!$&'()*+,;=-]|%[0-9a-f]{2})+$/i;

/**
 * Gives classes their stored names, and turns events into CloudEvents and back.
 *
 * @example
 * const registry = new EventRegistry({ source: '/shop' }).add(OrderPlaced, { type: 'shop.order.placed' });
 * const copy = await registry.decode(JSON.stringify(registry.encode(new OrderPlaced('42'))));
 */
export class EventRegistry {
  /** @internal */
  readonly limits: Limits;
  /** @internal */
  readonly source: string;
  readonly #byName = new Map<string, EventType>();
  readonly #byPrototype = new Map<unknown, EventType>();
  readonly #values = new ValueTypes();

  /** `source` is a URI reference that names this service. */
  constructor(options: { source: string } & Partial<Limits>) {
    checkOptions(options, ['source', ...Object.keys(DEFAULT_LIMITS)], 'new EventRegistry');
    const { source, ...limits } = options;
    if (typeof source !== 'string' || !URI_REFERENCE.test(source)) {
      throw invalidArgument('new EventRegistry', "a URI reference such as '/shop' as source", source);
    }
    for (const [name, limit] of Object.entries(limits))
      checkPositiveInteger(limit, 'new EventRegistry', name);
    this.source = source;
    this.limits = { ...DEFAULT_LIMITS, ...limits };
  }

  /** @internal */
  get types(): EventType[] {
    return [...this.#byName.values()];
  }

  /** @internal */
  hasClassNamed(name: string): boolean {
    return isTellingName(name) && this.types.some((type) => className(type.class) === name);
  }

  /** @internal */
  typeOf(event: object): EventType | undefined {
    return this.#byPrototype.get(Object.getPrototypeOf(event));
  }

  /** @internal */
  typeOfClass({ prototype }: EventClass): EventType | undefined {
    return this.#byPrototype.get(prototype);
  }

  /** Registers exactly this class. Each subclass needs a name of its own. */
  add<E extends object, Data = unknown>(
    type: EventClass<E>,
    options: EventTypeOptions<NoInfer<E>, Data>,
  ): this {
    checkEventClass(type, 'add');
    const added = new EventType(type, options);
    const taken = this.#byName.get(added.name) ?? this.#byPrototype.get(type.prototype);
    if (taken) {
      throw new CloudEventError(
        'TYPEMUX_DUPLICATE',
        `${className(type)} cannot be registered as ${added.name}: ${className(taken.class)} is already ` +
          `registered as ${taken.name}. Register each class once, under a type of its own.`,
      );
    }
    this.#byName.set(added.name, added);
    this.#byPrototype.set(type.prototype, added);
    // Causality and tracing make the envelope at `publish`, where no registry is at hand.
    if (added.hasEnvelope || !envelopes.ownFields.has(type.prototype))
      envelopes.ownFields.set(type.prototype, (event) => added.ownEnvelope(event) ?? {});
    envelopes.contexts ??= new WeakMap();
    return this;
  }

  /** Registers exactly this class as a value. Its instances may then sit at any depth in any event. */
  addValue<V extends object, Data = { [Key in keyof V]: V[Key] }>(
    type: EventClass<V>,
    options: ValueTypeOptions<NoInfer<V>, Data>,
  ): this {
    this.#values.add(type, options);
    return this;
  }

  /** Whether this event's class is registered. */
  has(event: object): boolean {
    checkEvent(event, 'has');
    return this.#byPrototype.has(Object.getPrototypeOf(event));
  }

  /** Gives the event as a plain JSON object. It throws for a value that would not come back the same. */
  encode(event: object): CloudEvent {
    return this.#encode(event, attachedContext(event)).encoded;
  }

  /**
   * The envelope is that of `owner`.
   * @internal
   */
  encodeAsText(
    event: object,
    context: ContextValues = attachedContext(event),
    owner = event,
  ): { type: string; text: string; hasValues: boolean } {
    const { encoded, text } = this.#encode(event, context, owner);
    return { type: encoded.type, text, hasValues: encoded.datavalues !== undefined };
  }

  #encode(event: object, context: ContextValues, owner = event): { encoded: CloudEvent; text: string } {
    checkEvent(event, 'encode');
    const type = this.typeOf(event);
    if (!type) {
      const name = classNameOf(event);
      throw new CloudEventError(
        'TYPEMUX_UNKNOWN_TYPE',
        `${name} is not registered. Call registry.add(${name}, { type: '...' }).`,
      );
    }
    const written = type.toData(event, this.#values, this.limits);
    const envelope = envelopes.received.has(owner)
      ? envelopeOf(owner)
      : envelopeWith(owner, type.ownEnvelope(event));
    // Source and id together identify the event, so one that is passed on keeps its source.
    if (envelope.source === undefined) Object.assign(envelope, { source: this.source, type: type.name });
    const attributes = writeAttributes(envelope, type, written);
    const encoded = Object.assign(attributes, checkContextValues(context), {
      data: written.data,
    }) as CloudEvent;
    const text = JSON.stringify(encoded);
    checkLimit(Buffer.byteLength(text), this.limits, 'maxEventBytes');
    return { encoded, text };
  }

  /** Gives an instance of the registered class, from a CloudEvent as an object, as JSON text or as its bytes. */
  async decode(input: object | string): Promise<object> {
    return this.decodeEvent(readEvent(input, this.limits));
  }

  /** @internal */
  async decodeStored(text: string): Promise<object> {
    return this.decodeEvent(readStoredEvent(text, this.limits));
  }

  /** @internal */
  async decodeEvent(parsed: ParsedEvent): Promise<object> {
    const { attributes } = parsed;
    const { envelope, contentType = 'application/json', version } = attributes;
    const type = this.#byName.get(envelope.type);
    if (!type) {
      const problem = `No class is registered for the "type" ${JSON.stringify(envelope.type.slice(0, 200))}. Add one with registry.add().`;
      throw new CloudEventError('TYPEMUX_UNKNOWN_TYPE', problem, { attribute: 'type' });
    }
    const { value: data, overflow, hasLargeIntegers = false } = readData(parsed, type.hasDecode, this.limits);
    if (overflow) throw tooLargeNumber(overflow);
    if (data !== undefined && !type.hasDecode && !parseMediaType(contentType).isJson) {
      throw invalid(
        'datacontenttype',
        `is ${describe(contentType)}. Send JSON, or register ${type.name} with decode.`,
      );
    }
    const event = await this.#build(type, { data }, attributes, hasLargeIntegers);
    // The schema's address describes the old shape, which an upcast event no longer has.
    envelopes.byEvent.set(event, {
      envelope: version === type.version ? envelope : { ...envelope, dataschema: undefined },
    });
    envelopes.received.add(event);
    return event;
  }

  async #build(
    type: EventType,
    root: { data: unknown },
    attributes: Attributes,
    hasLargeIntegers: boolean,
  ): Promise<object> {
    const decoding: Decoding = { hasSchema: type.hasSchema, hasLargeIntegers, unknown: undefined };
    if (hasLargeIntegers) preferNumbers(root, attributes.isFromTypemux || !type.hasSchema);
    try {
      if (hasLargeIntegers || attributes.datePaths || attributes.valuePaths)
        await revive(root, attributes, this.#values, this.limits, decoding);
      const event = await type.fromData(root.data, attributes, decoding);
      return decoding.unknown?.check(event) ?? event;
    } catch (error) {
      throw decoding.unknown?.explain(error) ?? error;
    }
  }
}

function checkContextValues(context: ContextValues): ContextValues {
  const attribute = Object.keys(context).find((name) => !isExtensionValue(context[name]));
  if (attribute === undefined) return context;
  const problem = `The context ${attribute} holds a control character, which a CloudEvent cannot carry. Encode the value first.`;
  throw new CloudEventError('TYPEMUX_UNENCODABLE', problem, { attribute });
}

/** Earlier versions look for a method of another name, so each refuses the registry of the other. */
export function checkRegistry(registry: unknown, caller: string): void {
  if ('decodeEvent' in Object(registry)) return;
  const hint = 'It must come from the same version of typemux; `npm ls typemux` shows the installed ones.';
  throw invalidArgument(
    caller,
    'an EventRegistry',
    registry,
    'decode' in Object(registry) ? hint : undefined,
  );
}
