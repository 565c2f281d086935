import { AsyncLocalStorage } from 'node:async_hooks';

// A process can hold several copies of typemux: the ES build, the CommonJS build, and other installed versions.
// This file declares every key and value that those copies have in common. The accessors are generic, because
// the types of the values belong to the modules that use them. A value is created when it is first asked for.

/** The version in package.json. A test keeps the two equal. */
export const VERSION = '0.3.0';

function globalValue<T>(key: symbol, create: () => T): T {
  return ((globalThis as Record<symbol, T | undefined>)[key] ??= create());
}

// Shared by all versions. These keys, and the shapes of their values, must never change.

export const QUERY = Symbol.for('typemux.query');
export const STOPPABLE = Symbol.for('typemux.stoppable');
/** Every mux and unit of work has `{ kind, version }` under this key. */
export const MADE_BY = Symbol.for('typemux.version');
/** What esbuild, Babel and SWC use where the runtime has no `Symbol.metadata`. */
export const DECORATOR_METADATA = Symbol.for('Symbol.metadata');
/** The keys by which version 0.1.0, which has no `MADE_BY`, marks a mux and a unit of work. */
const KEYS_OF_0_1 = { mux: Symbol.for('typemux.core'), unit: Symbol.for('typemux.unit') };

/** The current publisher and the default publisher. */
export function scopeState<P>(): {
  storage: AsyncLocalStorage<P | undefined>;
  defaultPublisher?: P | undefined;
} {
  return globalValue(Symbol.for('typemux.scope'), () => ({
    storage: new AsyncLocalStorage<P | undefined>(),
  }));
}

/** The generator of outbox job ids, which must ascend across all copies. */
export function jobIdState(random: () => string): { time: number; count: number; random: string } {
  return globalValue(Symbol.for('typemux.outbox-ids'), () => ({ time: 0, count: 0, random: random() }));
}

// Shared by the copies of this version only. Any release may change these.

const versionedKey = (name: string): symbol => Symbol.for(`typemux@${VERSION}.${name}`);

/** A mux has its internal interface under this key. */
export const MUX: unique symbol = versionedKey('mux') as never;
/** A stoppable event has its state under this key. */
export const STOP_STATE: unique symbol = versionedKey('stop-state') as never;
/** Marks a unit of work. */
export const UNIT: unique symbol = versionedKey('unit') as never;

/** Marks a handler that only queues its events, so that its return says nothing about the work. */
export const DEFERS: unique symbol = versionedKey('defers') as never;
/** A handler from `withOrigin` has its function under this key. */
export const WITH_ORIGIN: unique symbol = versionedKey('with-origin') as never;
/** The key of a mux's method that lends a named child. */
export const BORROW_CHILD: unique symbol = versionedKey('borrow-child') as never;
/** Marks an interceptor of the library's own, which always returns the result of `next`. */
export const RETURNS_NEXT: unique symbol = versionedKey('returns-next') as never;
/** An outbox has its internal interface under this key. */
export const OUTBOX: unique symbol = versionedKey('outbox') as never;
/** A publisher or a `transaction` function that wraps another has the wrapped one under this key. */
export const FORWARDS_TO: unique symbol = versionedKey('forwards-to') as never;
/** An event loop has its mux under this key. Unlike a wrapper, it may keep an event for any length of time. */
export const QUEUES_FOR: unique symbol = versionedKey('queues-for') as never;
/** A publisher that may stop before its mux closes has its `TakeCommitted` function under this key. */
export const TAKE_COMMITTED: unique symbol = versionedKey('take-committed') as never;
/** A wrapper that may drop an event has a function under this key that does so, and tells whether it has. */
export const DROPS: unique symbol = versionedKey('drops') as never;
/** `outbox.add` has a function under this key that checks a unit's events after the last `beforeCommit`. */
export const CHECK_HELD: unique symbol = versionedKey('check-held') as never;
/** A call of `schedule` or `unschedule` has its name for messages under this key. */
export const SCHEDULE_CHANGE: unique symbol = versionedKey('schedule-change') as never;
/** A function from `typemux/transactions` has its database under this key. */
export const DATABASE: unique symbol = versionedKey('database') as never;

/** What is known about each handle that a function from `typemux/transactions` has opened. */
export function transactionState<Transaction>(): WeakMap<object, Transaction> {
  return globalValue(versionedKey('transactions'), () => new WeakMap<object, Transaction>());
}

/** The transactions that wait for each shared connection. */
export function turnState<Line>(): WeakMap<object, Line> {
  return globalValue(versionedKey('turns'), () => new WeakMap<object, Line>());
}

/** What each unit of work may have to warn of when it ends. */
export function uncertaintyState<Uncertainty>(): WeakMap<object, Uncertainty> {
  return globalValue(versionedKey('uncertainties'), () => new WeakMap<object, Uncertainty>());
}

export function publishHookState<Hook>(kind: 'publish' | 'discard' | 'failure'): Set<Hook> {
  return globalValue(versionedKey(`${kind}-hooks`), () => new Set<Hook>());
}

/** The base class of each copy's `ScheduleChange`. Every event is tested for it, and `instanceof` costs less than a key. */
export function scheduleChangeBase(): new () => object {
  return globalValue(versionedKey('schedule-change-base'), () => class {});
}

/** Those who see the calls of `schedule` and `unschedule`, by the recorder or mux that they observe. */
export function scheduleObserverState<Observer>(): WeakMap<object, Set<Observer>> {
  return globalValue(versionedKey('schedule-observers'), () => new WeakMap<object, Set<Observer>>());
}

export interface EnvelopeState<Envelope, Draft, Trace> {
  readonly byEvent: WeakMap<object, Draft>;
  /** The events that were decoded, as opposed to created in this process. */
  readonly received: WeakSet<object>;
  /** The envelope of the event whose handler is running. */
  readonly cause: AsyncLocalStorage<Draft>;
  /** By prototype: what a registered class's `envelope` option gives. */
  readonly ownFields: WeakMap<object, (event: object) => Partial<Envelope>>;
  /** The context values that each event was last published with. Set once a class is registered. */
  contexts?: WeakMap<object, Readonly<Record<string, string>>>;
  /** Set once tracing is in use. */
  activeTrace?: () => Trace | undefined;
}

export function envelopeState<Envelope, Draft, Trace>(): EnvelopeState<Envelope, Draft, Trace> {
  return globalValue(versionedKey('envelopes'), () => ({
    byEvent: new WeakMap<object, Draft>(),
    received: new WeakSet<object>(),
    ownFields: new WeakMap<object, (event: object) => Partial<Envelope>>(),
    cause: new AsyncLocalStorage<Draft>(),
  }));
}

/** The instrumentations of each mux. */
export function instrumentationState<Instrumentation>(): WeakMap<object, Set<Instrumentation>> {
  return globalValue(versionedKey('instrumentations'), () => new WeakMap<object, Set<Instrumentation>>());
}

export function sendTracingState<Tracer>(): { tracers: Set<Tracer>; outboxes: WeakMap<object, object> } {
  return globalValue(versionedKey('send-tracing'), () => ({
    tracers: new Set<Tracer>(),
    outboxes: new WeakMap<object, object>(),
  }));
}

/** The `@On` declarations of each class. */
export function declarationState<Declaration>(): WeakMap<object, Declaration[]> {
  return globalValue(versionedKey('declarations'), () => new WeakMap<object, Declaration[]>());
}

export interface BridgeState<Inbound, Outbound> {
  /** Where `fromMitt` got each event. The event may reach the mux much later, through a queue. */
  readonly inbound: WeakMap<object, Inbound>;
  /** For each event, the calls of `emit` by `toMitt` that have not finished. */
  readonly outbound: WeakMap<object, Set<Outbound>>;
}

export function bridgeState<Inbound, Outbound>(): BridgeState<Inbound, Outbound> {
  return globalValue(versionedKey('bridges'), () => ({
    inbound: new WeakMap<object, Inbound>(),
    outbound: new WeakMap<object, Set<Outbound>>(),
  }));
}

/** The delivery of each event that an outbox consumer has decoded. */
export function deliveryState<Delivery>(): WeakMap<object, Delivery> {
  return globalValue(versionedKey('deliveries'), () => new WeakMap<object, Delivery>());
}

/** The transaction of each event that an inbox is delivering. */
export function inboxState(): WeakMap<object, unknown> {
  return globalValue(versionedKey('inbox'), () => new WeakMap<object, unknown>());
}

/** Throws if `value` is a mux or a unit of work from another version, whose internals may differ from ours. */
export function rejectOtherVersion(value: unknown, kind: 'mux' | 'unit', caller: string): void {
  const marks = Object(value) as { [MADE_BY]?: { kind: string; version: string } };
  const madeBy = KEYS_OF_0_1[kind] in marks ? { kind, version: '0.1.0' } : marks[MADE_BY];
  if (madeBy?.kind !== kind || madeBy.version === VERSION) return;
  throw new TypeError(
    `${caller}() of typemux ${VERSION} cannot work with a ${kind === 'mux' ? 'TypeMux' : 'unit of work'} of ` +
      `typemux ${madeBy.version}. Install one version only; \`npm ls typemux\` shows where each comes from.`,
  );
}
