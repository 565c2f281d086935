import { invalidArgument } from '../../internal/arguments.js';
import { describe } from '../../internal/describe.js';
import { EXTENSION_NAME_RULE, isExtensionName } from './attributes.js';
import { envelopes } from './envelope.js';

/** An AsyncLocalStorage of strings, or an adapter for something like it. `run` must call `fn` at once. */
export interface ContextEntry {
  getStore(): string | null | undefined;
  run(value: string | undefined, fn: () => unknown): unknown;
}

/** By the name of a CloudEvents extension. */
export type ContextEntries = Readonly<Record<string, ContextEntry>>;

/** A name with no value is absent. */
export type ContextValues = Readonly<Record<string, string>>;

export const NO_VALUES: ContextValues = Object.freeze({});

/** Reads the values that follow an event, and restores them for its handlers. */
export class EventContext {
  readonly #entries: readonly (readonly [string, ContextEntry])[];
  /** What each entry gave at the latest `read`, and its result. */
  readonly #given: unknown[];
  #latest = NO_VALUES;

  constructor(entries: ContextEntries) {
    this.#entries = Object.entries(entries);
    this.#given = this.#entries.map(() => undefined);
  }

  /** Returns the same object for as long as no value changes. */
  read(): ContextValues {
    const [entries, given] = [this.#entries, this.#given];
    for (let i = 0; i < entries.length; i++) {
      const [name, entry] = entries[i] as [string, ContextEntry];
      const value: unknown = entry.getStore() ?? undefined;
      if (value === given[i]) continue;
      if (value !== undefined && typeof value !== 'string') {
        throw new TypeError(
          `The context ${name} holds ${describe(value)}, but only a string can follow an event. Let its getStore() give one.`,
        );
      }
      const values: Record<string, string> = {};
      given[i] = value;
      for (let j = 0; j < entries.length; j++)
        if (given[j] !== undefined) values[(entries[j] as [string, ContextEntry])[0]] = given[j] as string;
      this.#latest = values;
    }
    return this.#latest;
  }

  /** Runs `fn` with these values, and with `undefined` for every other entry. */
  run<T>(values: ContextValues, fn: () => T, index = 0): T {
    if (index === this.#entries.length) return fn();
    const [name, entry] = this.#entries[index] as [string, ContextEntry];
    const value: unknown = values[name];
    // Kept here, so that an adapter need not return it.
    let outcome: { result: T } | undefined;
    entry.run(typeof value === 'string' ? value : undefined, () => {
      outcome = { result: this.run(values, fn, index + 1) };
      return outcome.result;
    });
    if (outcome) return outcome.result;
    throw new TypeError(`The run() of the context ${name} returned before it had called its function.`);
  }
}

/** `undefined` if there are no entries, so that context which is not used costs nothing. */
export function contextFrom(entries: ContextEntries): EventContext | undefined {
  return Object.keys(entries).length > 0 ? new EventContext(entries) : undefined;
}

export function checkContextEntries(entries: unknown, caller: string): void {
  const example = 'Pass { tenantid: new AsyncLocalStorage() }, for example.';
  if (typeof entries !== 'object' || entries === null || 'getStore' in entries || Symbol.iterator in entries)
    throw invalidArgument(caller, 'an object of named entries as context', entries, example);
  checkContextNames(Object.keys(entries), caller, 'context');
  for (const [name, entry] of Object.entries(entries)) {
    const { getStore, run } = Object(entry) as Record<string, unknown>;
    if (typeof getStore !== 'function' || typeof run !== 'function')
      throw invalidArgument(caller, `an object with getStore and run as context.${name}`, entry, example);
  }
}

export function checkContextNames(names: unknown, caller: string, role: string): void {
  if (!Array.isArray(names)) throw invalidArgument(caller, `a list of names as ${role}`, names);
  for (const name of names) {
    if (!isExtensionName(name))
      throw invalidArgument(caller, `names such as 'tenantid' in ${role}`, name, EXTENSION_NAME_RULE);
  }
}

/** Makes the values leave with the event whenever it is encoded. It skips a class that no registry has. */
export function attachContext(event: object, values: ContextValues): void {
  if (envelopes.ownFields.has(Object.getPrototypeOf(event) as object)) envelopes.contexts.set(event, values);
}

export function attachedContext(event: object): ContextValues {
  return envelopes.contexts.get(event) ?? NO_VALUES;
}
