import { isDeepStrictEqual } from 'node:util';
import { invalidArgument } from '../../internal/arguments.js';
import { classNameOf, describe } from '../../internal/describe.js';
import { createWarnOnce } from '../../internal/warn.js';
import { isScheduleChange } from '../../schedule-change.js';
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

interface Slot {
  readonly name: string;
  readonly entry: ContextEntry;
  /** What the entry gave at the latest `read`. */
  value: string | undefined;
}

const NOT_CALLED = Symbol('not called');

/** Reads the values that follow an event, and restores them for its handlers. */
export class EventContext {
  readonly #slots: readonly Slot[];
  #latest = NO_VALUES;

  constructor(entries: ContextEntries) {
    this.#slots = Object.entries(entries).map(([name, entry]) => ({ name, entry, value: undefined }));
  }

  /** Returns the same object for as long as no value changes. */
  read(): ContextValues {
    for (const slot of this.#slots) {
      const value: unknown = slot.entry.getStore() ?? undefined;
      if (value !== slot.value) this.#change(slot, value);
    }
    return this.#latest;
  }

  /** Runs `fn` with these values, and with `undefined` for every other entry. */
  run<T>(values: ContextValues, fn: () => T, index = 0): T {
    if (index === this.#slots.length) return fn();
    const { name, entry } = this.#slots[index] as Slot;
    const value: unknown = values[name];
    // Kept here, so that an adapter need not return it.
    let result = NOT_CALLED as T;
    let hasFailed = false;
    entry.run(typeof value === 'string' ? value : undefined, () =>
      hasFailed ? undefined : (result = this.run(values, fn, index + 1)),
    );
    if (result !== NOT_CALLED) return result;
    hasFailed = true;
    throw new TypeError(
      `The run() of the context ${name} returned before it had called its function. Call that before any await.`,
    );
  }

  #change(changed: Slot, to: unknown): void {
    if (to !== undefined && typeof to !== 'string') {
      throw new TypeError(
        `The context ${changed.name} holds ${describe(to)}, but only a string can follow an event. Let its getStore() give one.`,
      );
    }
    changed.value = to;
    const values: Record<string, string> = {};
    for (const { name, value } of this.#slots) if (value !== undefined) values[name] = value;
    this.#latest = values;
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

const warnOnce = createWarnOnce();

/** Makes the values leave with the event whenever it is encoded. It skips a class that no registry has. */
export function attachContext(event: object, values: ContextValues): void {
  const { contexts, ownFields } = envelopes;
  if (!contexts || !(ownFields.has(Object.getPrototypeOf(event) as object) || isScheduleChange(event)))
    return;
  const earlier = contexts.get(event);
  contexts.set(event, values);
  if (earlier === undefined || isDeepStrictEqual(earlier, values)) return;
  warnOnce(
    'TYPEMUX_EVENT_REUSED',
    `One instance of ${classNameOf(event)} was published with different context values. It keeps its id, so an inbox ` +
      'skips the second as a repeat, and encode() gives it the latest values. Publish a new instance each time.',
  );
}

export function attachedContext(event: object): ContextValues {
  return envelopes.contexts?.get(event) ?? NO_VALUES;
}
