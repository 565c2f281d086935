/// <reference lib="esnext.disposable" preserve="true" />
import type { Emitter } from 'mitt';
import { checkFunction, checkOptions, refusal } from '../arguments.js';
import { checkEvent, checkEventClass, eventClassList } from '../event.js';
import type { EventClass, EventClasses, EventOf } from '../event.js';
import { checkPublishAsync, type Publisher, type PublishOptions } from '../publisher.js';
import type { Subscription } from '../subscription.js';
import { CORE, coreOf, createCore, type Core } from './core.js';
import { AsyncDelivery } from './deliver-async.js';
import { beginDelivery, deliver } from './deliver.js';
import { checkHandlerOptions, type Handler, type HandlerOptions, type Interceptor } from './handler.js';
import type { Notices } from './notices.js';

/**
 * Routes events to handlers by their class.
 *
 * @example
 * const mux = new TypeMux();
 * mux.on(OrderPlaced, (event) => console.log(event.orderId));
 * mux.publish(new OrderPlaced('42'));
 */
export class TypeMux implements Publisher, AsyncDisposable {
  readonly #core: Core;

  /** With a `parent`, events go on to the parent's handlers. The parent does not keep this mux alive. */
  constructor(options: { parent?: TypeMux | undefined } = {}) {
    checkOptions(options, ['parent'], 'new TypeMux');
    this.#core = createCore(options.parent === undefined ? undefined : coreOf(options.parent, 'new TypeMux'));
  }

  /** @internal */
  get [CORE](): Core {
    return this.#core;
  }

  /** A mitt emitter that tells of failed handlers, and of unhandled and dropped events. */
  get notices(): Emitter<Notices> {
    return this.#core.notices.emitter;
  }

  /** Calls `handler` for each event of the class, or of any in the list, subclasses included. */
  on<T extends EventClasses>(type: T, handler: Handler<EventOf<T>>, options?: HandlerOptions): Subscription {
    const types = eventClassList(type, 'on');
    this.#checkHandler(handler, options, 'on');
    return this.#core.table.add(types, handler as Handler, options);
  }

  /** Like `on`, for the first such event only. */
  once<T extends EventClasses>(
    type: T,
    handler: Handler<EventOf<T>>,
    options?: Omit<HandlerOptions, 'once'>,
  ): Subscription {
    const types = eventClassList(type, 'once');
    this.#checkHandler(handler, options, 'once');
    return this.#core.table.add(types, handler as Handler, { ...options, once: true });
  }

  /** Calls `handler` for every event. */
  onAny(handler: Handler, options?: HandlerOptions): Subscription {
    this.#checkHandler(handler, options, 'onAny');
    return this.#core.table.add('any', handler, options);
  }

  /** Removes from exactly this class each handler that is this function or has this name. False if none. */
  off<E extends object>(type: EventClass<E>, handlerOrName: Handler<NoInfer<E>> | string): boolean {
    checkEventClass(type, 'off');
    if (typeof handlerOrName !== 'function' && typeof handlerOrName !== 'string') {
      throw refusal('off', "a handler or a handler's name", handlerOrName);
    }
    return this.#core.table.remove(type, handlerOrName as Handler | string);
  }

  /** Wraps each handler call from now on. The first interceptor added is the outermost. */
  use(interceptor: Interceptor): Subscription {
    checkFunction(interceptor, 'use', 'the interceptor');
    this.#core.lifecycle.checkOpen('use');
    return this.#core.table.intercept(interceptor);
  }

  /** The names of the handlers that an event of this class would reach, in delivery order. */
  handlerNames(type: EventClass): string[] {
    checkEventClass(type, 'handlerNames');
    return this.#core.table
      .route(type.prototype)
      .entries.flatMap(({ registration }) => registration?.name ?? []);
  }

  /** Whether an event of this class would reach anyone. */
  wants(type: EventClass): boolean {
    checkEventClass(type, 'wants');
    const { entries, observers } = this.#core.table.route(type.prototype);
    return entries.length > 0 || observers.length > 0;
  }

  /** Calls every handler before it returns, and waits for none. Their failures go to the `error` notice. */
  publish(event: object): void {
    checkEvent(event, 'publish');
    deliver(this.#core, beginDelivery(this.#core, event, 'publish'), event);
  }

  /** Calls the handlers and waits for them. By default one at a time, and the first failure rejects. */
  async publishAsync(event: object, options?: PublishOptions): Promise<void> {
    checkPublishAsync(event, options);
    const route = beginDelivery(this.#core, event, 'publishAsync');
    await new AsyncDelivery(this.#core, route, event, options?.signal).run(options?.mode);
  }

  /** Resolves when no handler is running. A handler that awaits this waits for itself. */
  drain(): Promise<void> {
    return this.#core.lifecycle.drain();
  }

  /** Refuses new work at once, and waits for running deliveries. If `signal` aborts first, it rejects. */
  async close(options: { signal?: AbortSignal | undefined } = {}): Promise<void> {
    checkOptions(options, ['signal'], 'close');
    await this.#core.lifecycle.close(options.signal);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #checkHandler(handler: unknown, options: HandlerOptions | undefined, caller: string): void {
    checkFunction(handler, caller, 'the handler');
    checkHandlerOptions(options, caller);
    this.#core.lifecycle.checkOpen(caller);
  }
}
