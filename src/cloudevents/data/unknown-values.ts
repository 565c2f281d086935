import { CloudEventError, messageOf } from '../cloud-event-error.js';
import { allIn, isPlainObject, placeholders } from './contents.js';

export const isPlaceholder = (value: unknown): value is object => placeholders.has(value as object);

export const placeholderIn = (data: unknown): object | undefined => [...allIn(data)].find(isPlaceholder);

/**
 * The values of one event whose names are not registered. Each becomes a placeholder, which an upcast, a schema or
 * a `decode` may drop. The event fails if one of them reads a placeholder, or if it ends up in the event.
 */
export class UnknownValues {
  readonly #byName = new Map<string, object>();
  #needed: string | undefined;

  placeholder(name: string): object {
    const known = this.#byName.get(name);
    if (known) return known;
    const refuse = (): never => this.#refuse(name);
    const traps = ['get', 'has', 'ownKeys', 'getOwnPropertyDescriptor', 'getPrototypeOf'];
    const placeholder = new Proxy({}, Object.fromEntries(traps.map((trap) => [trap, refuse])));
    this.#byName.set(name, placeholder);
    placeholders.set(placeholder, name);
    return placeholder;
  }

  /** The data for an event's `decode`, which could hide a placeholder. So it must not read a field that holds one. */
  guard(data: unknown): unknown {
    if (!isPlainObject(data)) return this.check(data);
    const guarded = { ...data };
    for (const [key, value] of Object.entries(data)) {
      if (placeholderIn(value)) Object.defineProperty(guarded, key, { get: () => this.check(value) });
    }
    return guarded;
  }

  /** Also throws if a refusal was caught on the way. */
  check<T>(result: T): T {
    const name = this.#needed ?? placeholders.get(placeholderIn(result) as object);
    return name === undefined ? result : this.#refuse(name);
  }

  /** A placeholder may have caused any failure, and a process that knows the value could then succeed. */
  explain(error: unknown): unknown {
    if (this.#needed !== undefined) return unknownValue(this.#needed);
    const [name] = this.#byName.keys();
    const isOfData = error instanceof CloudEventError && error.code === 'TYPEMUX_INVALID_EVENT';
    return name !== undefined && isOfData ? unknownValue(name, error) : error;
  }

  #refuse(name: string): never {
    throw unknownValue((this.#needed ??= name));
  }
}

export function unknownValue(name: string, cause?: unknown): CloudEventError {
  return new CloudEventError(
    'TYPEMUX_UNKNOWN_TYPE',
    `No class is registered for the value ${JSON.stringify(name.slice(0, 100))} in "datavalues". Add one with registry.addValue().` +
      (cause === undefined ? '' : ` Without it: ${messageOf(cause)}`),
    { attribute: 'datavalues', ...(cause !== undefined && { cause }) },
  );
}
