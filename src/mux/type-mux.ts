/// <reference lib="esnext.disposable" preserve="true" />
import type { Emitter } from 'mitt';
import {
  checkEventClass,
  eventClassList,
  prototypeOfEvent,
  type EventClass,
  type EventClasses,
  type EventOf,
} from '../event.js';
import { checkFunction, checkOptions, invalidArgument } from '../internal/arguments.js';
import { BORROW_CHILD, MADE_BY, MUX, VERSION } from '../internal/process-state.js';
import { checkPublishAsync, type Publisher, type PublishOptions } from '../publisher.js';
import type { Query } from '../query.js';
import type { Subscription } from '../subscription.js';
import type { Notices } from './core/notices.js';
import { ask, askAsync } from './dispatch/ask.js';
import { deliverSync } from './fast-path/deliver-sync.js';
import type { HotRoutes } from './fast-path/hot-routes.js';
import { internalsOf } from './internals.js';
import { MuxCore } from './mux-core.js';
import {
  checkHandlerOptions,
  type Handler,
  type HandlerOptions,
  type Interceptor,
} from './routing/handler.js';
import { ANY_CLASS, type EventStream, type StreamOptions } from './streams/event-stream.js';

/**
 * Routes events to handlers by their class.
 *
 * @example
 * const mux = new TypeMux();
 * mux.on(OrderPlaced, (event) => console.log(event.orderId));
 * mux.publish(new OrderPlaced('42'));
 */
export class TypeMux implements Publisher, AsyncDisposable {
  readonly #core: MuxCore;
  readonly #hot: HotRoutes;
  #children: Map<string, TypeMux> | undefined;
  /** For a named child: how many borrowers keep it in its parent. It is Infinity once `child` has returned it. */
  #holders = 0;

  /** With a `parent`, events go on to the parent's handlers. The parent does not keep this mux alive. */
  constructor(options: { parent?: TypeMux | undefined } = {}) {
    checkOptions(options, ['parent'], 'new TypeMux');
    const parent = options.parent === undefined ? undefined : internalsOf(options.parent, 'new TypeMux');
    this.#core = new MuxCore(parent as MuxCore | undefined);
    this.#hot = this.#core.hot;
  }

  /** @internal */
  get [MUX](): MuxCore {
    return this.#core;
  }

  /** @internal */
  get [MADE_BY](): object {
    return { kind: 'mux', version: VERSION };
  }

  /** A mitt emitter that reports failed handlers, and unhandled and dropped events. */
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

  /** Removes this function, or the handlers with this name, from exactly this class. Returns false if there was none. */
  off<E extends object>(type: EventClass<E>, handlerOrName: Handler<NoInfer<E>> | string): boolean {
    checkEventClass(type, 'off');
    if (typeof handlerOrName !== 'function' && typeof handlerOrName !== 'string') {
      throw invalidArgument('off', "a handler or a handler's name", handlerOrName);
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
      .entries.flatMap(({ registration }) => (registration && !registration.sink ? registration.name : []));
  }

  /** Whether an event of this class, or of a subclass, would reach anyone. */
  wants(type: EventClass): boolean {
    checkEventClass(type, 'wants');
    const { entries, observers } = this.#core.table.route(type.prototype);
    if (entries.length > 0 || observers.length > 0) return true;
    return this.#core.table.hasSubclassHandlers(type.prototype) || (this.#core.gate?.wants(type) ?? false);
  }

  /** Calls every handler before it returns, and waits for none. Their failures go to the `error` notice. */
  publish(event: object): void {
    if (this.#hot.deliver(event)) return;
    const prototype = prototypeOfEvent(event, 'publish');
    this.#core.lifecycle.checkOpen('publish');
    if (!this.#core.gate?.take(event, this.#core)) deliverSync(this.#core, event, prototype);
  }

  /** Calls the handlers and waits for them. By default one at a time, and the first failure rejects. */
  publishAsync(event: object, options?: PublishOptions): Promise<void> {
    // Not an async method, which would wrap the delivery's promise in another.
    try {
      checkPublishAsync(event, options);
      return this.#core.publishAsync(event, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** The first answer that is not `undefined`. No later handler is called, and a handler's failure is thrown. */
  ask<Answer>(query: Query<Answer>): Answer | undefined {
    return ask(this.#core, query, 1, 'ask')[0] as Answer | undefined;
  }

  /** Every answer, in delivery order. */
  askAll<Answer>(query: Query<Answer>): Answer[] {
    return ask(this.#core, query, Infinity, 'askAll') as Answer[];
  }

  /** Like `ask`, but it awaits each handler in turn. */
  async askAsync<Answer>(query: Query<Answer>): Promise<Answer | undefined> {
    return (await askAsync(this.#core, query, 1, 'askAsync'))[0] as Answer | undefined;
  }

  /** Like `askAll`, but it awaits each handler in turn. */
  async askAllAsync<Answer>(query: Query<Answer>): Promise<Answer[]> {
    return (await askAsync(this.#core, query, Infinity, 'askAllAsync')) as Answer[];
  }

  /** The events of these classes from now on, to read with `for await`. */
  stream<T extends EventClasses>(type: T, options?: StreamOptions): EventStream<EventOf<T>> {
    return this.#core.openStream(type, options);
  }

  /** Like `stream`, for every event. */
  streamAny(options?: StreamOptions): EventStream<object> {
    return this.#core.openStream(ANY_CLASS, options);
  }

  /** The mux at a dotted path below this one. Its events reach its own handlers, then those of each ancestor. */
  child(path: string): TypeMux {
    return this[BORROW_CHILD](path, Infinity).child;
  }

  /**
   * Like `child`, but after `release` the parent forgets the children that nobody else has asked for.
   * @internal
   */
  [BORROW_CHILD](path: string, holders = 1): { child: TypeMux; release: () => void } {
    const names = typeof path === 'string' ? path.split('.') : [''];
    if (names.includes('')) throw invalidArgument('child', "a dotted path such as 'billing.invoices'", path);
    const chain: TypeMux[] = [this];
    for (const name of names) chain.push((chain.at(-1) as TypeMux).#childNamed(name, holders));
    const release = (): void =>
      names.forEach(
        (name, i) =>
          --(chain[i + 1] as TypeMux).#holders === 0 && (chain[i] as TypeMux).#children?.delete(name),
      );
    return { child: chain.at(-1) as TypeMux, release };
  }

  /** Resolves when no handler is running. A handler that awaits this waits for itself. */
  drain(): Promise<void> {
    return this.#core.lifecycle.drain();
  }

  /** Refuses new work at once, and waits for running deliveries. If `signal` aborts first, it rejects. */
  async close(options: { signal?: AbortSignal | undefined } = {}): Promise<void> {
    checkOptions(options, ['signal'], 'close');
    this.#hot.disable();
    await this.#core.lifecycle.close(options.signal);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #childNamed(name: string, holders: number): TypeMux {
    let child = (this.#children ??= new Map<string, TypeMux>()).get(name);
    if (!child) {
      this.#children.set(name, (child = newChild(this)));
      child.#core.path = this.#core.path ? `${this.#core.path}.${name}` : name;
    }
    child.#holders += holders;
    return child;
  }

  #checkHandler(handler: unknown, options: HandlerOptions | undefined, caller: string): void {
    checkFunction(handler, caller, 'the handler');
    checkHandlerOptions(options, caller);
    this.#core.lifecycle.checkOpen(caller);
  }
}

// If a private method names its own class, TypeScript adds an assignment that keeps the class in every user's bundle.
function newChild(parent: TypeMux): TypeMux {
  return new TypeMux({ parent });
}
