import type { EventClass, EventClasses } from '../event.js';
import { DEFERS } from '../internal/process-state.js';
import type { Publisher, PublishOptions } from '../publisher.js';
import type { Subscription } from '../subscription.js';
import { cascade } from './core/cascade.js';
import type { Core } from './core/core.js';
import { Lifecycle, type LifecycleHooks } from './core/lifecycle.js';
import { NoticeEmitter, type Notices } from './core/notices.js';
import { AsyncDelivery, onceHandlers } from './dispatch/async-delivery.js';
import { HotRoutes } from './fast-path/hot-routes.js';
import type { Gate, HandlerCounts, MuxInternals } from './internals.js';
import { HandlerTable } from './routing/handler-table.js';
import { nextRegistrationOrder } from './routing/registration.js';
import { BufferedStream } from './streams/buffered-stream.js';
import type { ANY_CLASS, ManagedStream, StreamOptions } from './streams/event-stream.js';

/** Owns the state of one mux, and implements the internal interface on it. */
export class MuxCore implements Core, MuxInternals {
  readonly parent: MuxCore | undefined;
  path: string;
  readonly hot = new HotRoutes();
  readonly table: HandlerTable;
  readonly notices: NoticeEmitter;
  readonly lifecycle: Lifecycle;
  scope: Required<Publisher> | undefined;
  #continued: object | undefined;
  #gate: Gate | undefined;

  constructor(parent: MuxCore | undefined) {
    this.parent = parent;
    this.path = parent?.path ?? '';
    this.table = new HandlerTable(parent?.table, this.hot);
    this.notices = new NoticeEmitter(parent?.notices);
    this.lifecycle = new Lifecycle(parent?.lifecycle);
  }

  get closed(): boolean {
    return this.lifecycle.closed;
  }

  get fullyClosed(): boolean {
    return this.lifecycle.fullyClosed;
  }

  get isUnused(): boolean {
    return this.table.isUnused;
  }

  get gate(): Gate | undefined {
    return this.#gate ?? this.parent?.gate;
  }

  set gate(gate: Gate | undefined) {
    this.#gate = gate;
    this.hot.disable();
  }

  checkOpen(caller: string): void {
    this.lifecycle.checkOpen(caller);
  }

  beginWork(): void {
    this.lifecycle.begin();
  }

  endWork(): void {
    this.lifecycle.end();
  }

  continueWork<T>(event: object, publish: () => T): T {
    this.#continued = event;
    try {
      return publish();
    } finally {
      this.#continued = undefined;
    }
  }

  isContinuing(event: object): boolean {
    return this.#continued === event;
  }

  /** `publishAsync`, after its arguments are checked. */
  publishAsync(event: object, options: PublishOptions | undefined): Promise<void> {
    const isContinued = this.isContinuing(event);
    if (isContinued) this.#continued = undefined;
    else this.lifecycle.checkOpen('publishAsync');
    const taken = isContinued ? undefined : this.gate?.takeAsync(event, this, options);
    return taken ?? new AsyncDelivery(this, event, options?.signal, isContinued).publish(options?.mode);
  }

  addLifecycleHooks(hooks: LifecycleHooks): () => void {
    return this.lifecycle.addHooks(hooks);
  }

  reportFailure(error: unknown, event: object, handlerName: string): void {
    if (!cascade.isAlreadyReported(error)) this.notices.reportFailure(error, event, handlerName);
  }

  forwardFailure({ error, event, handlerName }: Notices['error']): void {
    this.notices.raiseFailure({ error, event, handlerName });
  }

  reportDropped(event: object, reason: string): boolean {
    return this.notices.raise('dropped', { event, reason });
  }

  observe(observer: (event: object) => void): Subscription {
    return this.table.observe(observer);
  }

  observeFailures(observer: (failure: Notices['error']) => void): () => void {
    return this.notices.observeFailures(observer);
  }

  hasHandler(type: Pick<EventClass, 'prototype'>): boolean {
    return this.table.route(type.prototype).entries.length > 0;
  }

  countHandlers(type: Pick<EventClass, 'prototype'>): HandlerCounts {
    const counts = { awaited: 0, catchAll: 0, buffered: 0 };
    for (const { registration } of this.table.route(type.prototype).entries) {
      if (!registration) continue;
      if (registration.sink || DEFERS in registration.handler) counts.buffered++;
      else if (registration.answers) counts.awaited++;
      else counts.catchAll++;
    }
    return counts;
  }

  onceHandlerOf(event: object): 'called' | 'succeeded' | undefined {
    return onceHandlers.get(event);
  }

  subscribedClasses(): EventClass[] {
    return this.table.subscribedClasses();
  }

  onSubscribe(listener: (type: EventClass) => void): () => void {
    const [remove, removeFromParent] = [
      this.table.classes.listen(listener),
      this.parent?.onSubscribe(listener),
    ];
    return () => {
      remove();
      removeFromParent?.();
    };
  }

  deliver(event: object, mode: PublishOptions['mode'], signal?: AbortSignal): Promise<void> {
    return new AsyncDelivery(this, event, signal, true).publish(mode);
  }

  markHandlers(): (event: object) => Promise<void> {
    const first = nextRegistrationOrder();
    return (event) => {
      const route = this.table.route(Object.getPrototypeOf(event) as object);
      const entries = route.entries.filter(({ registration }) => registration && registration.order >= first);
      return new AsyncDelivery(this, event, undefined, false, { ...route, entries }).publish('isolated');
    };
  }

  deliverAll(events: readonly object[], onError: (error: unknown, event: object) => void): Promise<void> {
    return AsyncDelivery.all(this, events, onError);
  }

  openStream<E extends object>(
    type: EventClasses | typeof ANY_CLASS,
    options: StreamOptions | undefined,
  ): ManagedStream<E> {
    return new BufferedStream<E>(this, type, options);
  }
}
