import type { EventClass, EventClasses } from '../event.js';
import { invalidArgument } from '../internal/arguments.js';
import { FORWARDS_TO, MUX, QUEUES_FOR, rejectOtherVersion } from '../internal/process-state.js';
import type { Publisher, PublishOptions } from '../publisher.js';
import type { Subscription } from '../subscription.js';
import type { LifecycleHooks } from './core/lifecycle.js';
import type { Notices } from './core/notices.js';
import type { ANY_CLASS, ManagedStream, StreamOptions } from './streams/event-stream.js';

export interface HandlerCounts {
  /** Handlers of the class or a base class, which `publishAsync` waits for. */
  readonly awaited: number;
  /** `onAny` handlers. */
  readonly catchAll: number;
  /** Streams and batches, which take an event before they work on it. */
  readonly buffered: number;
}

/** Gets the events that are published to a mux or its children, except those that a unit of work has committed. */
export interface Gate {
  /** For `publish`. Returns true if it has taken the event, and will deliver it to `mux` later. */
  take(event: object, mux: MuxInternals): boolean;
  /** For `publishAsync`. Returns a promise if it has taken the event. */
  takeAsync(event: object, mux: MuxInternals, options: PublishOptions | undefined): Promise<void> | undefined;
  wants(type: EventClass): boolean;
}

/**
 * What the rest of the library may do with a mux, beyond its public methods.
 *
 * A part that holds events or runs handlers must join the mux's lifecycle: call `checkOpen` at the start, wrap its
 * work in `beginWork` and `endWork`, and stop through `addLifecycleHooks`.
 */
export interface MuxInternals {
  readonly parent: MuxInternals | undefined;
  /** Whether `close()` has been called on this mux or an ancestor. */
  readonly closed: boolean;
  /** Whether that `close()` has also stopped waiting for running work. */
  readonly fullyClosed: boolean;
  /** That of this mux or an ancestor. A bus sets it on its `afterCommit`. */
  gate: Gate | undefined;
  /** Set by a bus on its other muxes: where their deferred handlers publish. */
  scope: Required<Publisher> | undefined;
  /** Throws `MuxClosedError` if the mux is closed. */
  checkOpen(caller: string): void;

  /** Makes `drain` and `close` wait until the matching `endWork`. */
  beginWork(): void;
  endWork(): void;
  /**
   * Between `beginWork` and `endWork`: runs `publish`, which passes `event` to this mux's `publishAsync` without
   * an await. The mux counts that delivery as the work already begun, and accepts it even after `close()`.
   */
  continueWork<T>(event: object, publish: () => T): T;
  /** Whether `continueWork` is passing this event on. */
  isContinuing(event: object): boolean;
  /** Calls the hooks when this mux or an ancestor drains or closes. Returns a function that removes them. */
  addLifecycleHooks(hooks: LifecycleHooks): () => void;

  /** Raises the `error` notice, or prints the failure if there is no listener. */
  reportFailure(error: unknown, event: object, handlerName: string): void;
  /** The same for a failure that another mux has raised. */
  forwardFailure(failure: Notices['error']): void;
  /** Raises the `dropped` notice, and returns whether there was a listener. */
  reportDropped(event: object, reason: Notices['dropped']['reason']): boolean;

  /** Shows `observer` each event published to this mux or its children, before any handler runs. */
  observe(observer: (event: object) => void): Subscription;
  /** Shows `observer` each `error` notice. It does not count as a listener. Returns a function that removes it. */
  observeFailures(observer: (failure: Notices['error']) => void): () => void;
  /** Whether an event of this class would reach a handler or a stream. */
  hasHandler(type: Pick<EventClass, 'prototype'>): boolean;
  /** Whether this mux itself has never had a handler or a stream. It costs less than `hasHandler`. */
  readonly isUnused: boolean;
  /** Counts what an event of this class would reach. */
  countHandlers(type: Pick<EventClass, 'prototype'>): HandlerCounts;
  /** How far a `once` handler has come with this event in a serial delivery. No retry would run that handler. */
  onceHandlerOf(event: object): 'called' | 'succeeded' | undefined;
  /** The classes that have had a handler on this mux or an ancestor. */
  subscribedClasses(): EventClass[];
  /** Calls `listener` with the class of each later subscription. Returns a function that removes it. */
  onSubscribe(listener: (type: EventClass) => void): () => void;

  /** Between `beginWork` and `endWork`: like `publishAsync`, for a valid event. It skips the gate, and works on a closed mux. */
  deliver(event: object, mode: PublishOptions['mode'], signal?: AbortSignal): Promise<void>;
  /** Returns a function that delivers an event, in `isolated` mode, only to the handlers that were added since this call. */
  markHandlers(): (event: object) => Promise<void>;
  /** Delivers events in turn, in `isolated` mode, as one piece of running work. It never rejects. */
  deliverAll(events: readonly object[], onError: (error: unknown, event: object) => void): Promise<void>;
  /** Like `mux.stream`, for a part that decides when the stream ends. */
  openStream<E extends object>(
    type: EventClasses | typeof ANY_CLASS,
    options: StreamOptions | undefined,
  ): ManagedStream<E>;
}

/** `undefined` for anything but a mux of this version. The caller then uses the public `Publisher` methods. */
export function findInternals(value: unknown): MuxInternals | undefined {
  return (value as { [MUX]?: MuxInternals } | null | undefined)?.[MUX];
}

/** The mux that a publisher is, or that it forwards to through the library's own wrappers. */
export function findTargetMux(publisher: unknown): MuxInternals | undefined {
  if (publisher === undefined) return undefined;
  return findInternals(publisher) ?? findTargetMux((publisher as { [FORWARDS_TO]?: unknown })[FORWARDS_TO]);
}

/** Like `findTargetMux`, but it also looks behind an event loop. */
export function findFinalMux(publisher: unknown): MuxInternals | undefined {
  if (publisher === undefined) return undefined;
  const links = publisher as { [FORWARDS_TO]?: unknown; [QUEUES_FOR]?: unknown };
  return findInternals(publisher) ?? findFinalMux(links[FORWARDS_TO] ?? links[QUEUES_FOR]);
}

export function rootOf(mux: MuxInternals): MuxInternals {
  return mux.parent ? rootOf(mux.parent) : mux;
}

/** Throws for anything but a mux of this version. */
export function internalsOf(mux: unknown, caller: string): MuxInternals {
  const internals = findInternals(mux);
  if (internals) return internals;
  rejectOtherVersion(mux, 'mux', caller);
  throw invalidArgument(caller, 'a TypeMux', mux);
}

/** Whether `mux` is `ancestor` or one of its descendants. */
export function isWithin(mux: MuxInternals | undefined, ancestor: MuxInternals): boolean {
  return mux !== undefined && (mux === ancestor || isWithin(mux.parent, ancestor));
}
