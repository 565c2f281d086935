import type { EventClass } from '../../event.js';
import { RETURNS_NEXT } from '../../internal/process-state.js';
import { isStoppable } from '../../stoppable-event.js';
import { SubscriptionHandle, type Subscription } from '../../subscription.js';
import type { Handler, HandlerOptions, Interceptor } from './handler.js';
import { HandlerList } from './handler-list.js';
import { Registration, type Entry, type Sink } from './registration.js';
import { inDeliveryOrder, type Dispatch, type DispatchCache, type Observer, type Route } from './route.js';
import { SubscribedClasses } from './subscribed-classes.js';

const NONE: readonly never[] = [];

/** Holds what is subscribed to one mux, and builds the route of each class. */
export class HandlerTable {
  readonly classes = new SubscribedClasses();
  /** Whether it has never had a handler. */
  isUnused = true;
  readonly #cache: DispatchCache;
  readonly #parent: HandlerTable | undefined;
  /** By prototype. Weak, so that a class which the program drops can be collected. */
  readonly #lists = new WeakMap<object, HandlerList>();
  readonly #any: HandlerList;
  #interceptors: readonly Interceptor[] = NONE;
  #observers: readonly Observer[] = NONE;

  // A parent has no references to its children, so they can be collected. `route` detects the parent's changes.
  constructor(parent: HandlerTable | undefined, cache: DispatchCache) {
    this.#parent = parent;
    this.#cache = cache;
    this.#any = new HandlerList(undefined, cache);
  }

  add(types: readonly EventClass[] | 'any', handler: Handler, options?: HandlerOptions): Subscription {
    if (options?.signal?.aborted) return new SubscriptionHandle(() => undefined);
    return this.#register(types, new Registration(handler, options, types !== 'any'));
  }

  addSink(types: readonly EventClass[] | 'any', sink: Sink): Subscription {
    return this.#register(types, new Registration((event) => sink.put(event), undefined, false, sink));
  }

  remove(type: EventClass, handlerOrName: Handler | string): boolean {
    return this.#lists.get(type.prototype)?.remove(handlerOrName) ?? false;
  }

  intercept(interceptor: Interceptor): Subscription {
    // The wrapper gives each use of the same function its own identity.
    const own: Interceptor = (delivery, next) => interceptor(delivery, next);
    if (RETURNS_NEXT in interceptor) Object.assign(own, { [RETURNS_NEXT]: true });
    return this.#changeEveryRoute(
      () => (this.#interceptors = [...this.#interceptors, own]),
      () => (this.#interceptors = this.#interceptors.filter((other) => other !== own)),
    );
  }

  observe(observer: Observer): Subscription {
    return this.#changeEveryRoute(
      () => (this.#observers = [...this.#observers, observer]),
      () => (this.#observers = this.#observers.filter((other) => other !== observer)),
    );
  }

  route(prototype: object): Route {
    const list = this.#listOf(prototype);
    const { route, version } = list;
    const inherited = this.#parent?.route(prototype);
    if (route?.version === version && route.inherited === inherited) return route;
    const entries = inDeliveryOrder(list.liveEntries() ?? []);
    return (list.route = {
      entries: inherited ? join(entries, inherited.entries) : entries,
      interceptors: inherited ? join(inherited.interceptors, this.#interceptors) : this.#interceptors,
      observers: inherited ? join(inherited.observers, this.#observers) : this.#observers,
      stoppable: (list.stoppable ??= isStoppable(prototype)),
      version,
      inherited,
      uses: 0,
      compiled: undefined,
    });
  }

  hasSubclassHandlers(prototype: object): boolean {
    return (
      this.#listOf(prototype).subclassHandlers > 0 || (this.#parent?.hasSubclassHandlers(prototype) ?? false)
    );
  }

  subscribedClasses(): EventClass[] {
    return [...this.classes.list(), ...(this.#parent?.subscribedClasses() ?? [])];
  }

  /** A child mux caches nothing, because a change to its parent could not invalidate the cache. */
  cacheDispatch(prototype: object, dispatch: Dispatch): void {
    if (!this.#parent) this.#listOf(prototype).cacheDispatch(prototype.constructor, dispatch);
  }

  #register(types: readonly EventClass[] | 'any', registration: Registration): Subscription {
    this.isUnused = false;
    if (types === 'any') registration.entries = [this.#any.add(registration)];
    // One class is the usual case, and a literal costs less than `map`.
    else
      registration.entries =
        types.length === 1
          ? [this.#addEntry(types[0] as EventClass, registration)]
          : types.map((type) => this.#addEntry(type, registration));
    return new SubscriptionHandle(registration.unsubscribe);
  }

  #addEntry(type: EventClass, registration: Registration): Entry {
    const list = this.#listOf(type.prototype);
    const entry = list.add(registration);
    this.classes.add(type, !list.isSubscribed);
    list.isSubscribed = true;
    return entry;
  }

  #listOf(prototype: object): HandlerList {
    let list = this.#lists.get(prototype);
    if (list) return list;
    const base = Object.getPrototypeOf(prototype) as object | null;
    // The chain ends in Object.prototype, whose handlers are those of `onAny`.
    if (base === null) return this.#any;
    // An old-style subclass may inherit its base's `constructor`, and would then hit the base's cache entry.
    if ((prototype.constructor as EventClass | undefined)?.prototype !== prototype) this.#cache.disable();
    list = new HandlerList(this.#listOf(base), this.#cache);
    this.#lists.set(prototype, list);
    return list;
  }

  #changeEveryRoute(change: () => unknown, undo: () => unknown): Subscription {
    change();
    this.#any.invalidate();
    return new SubscriptionHandle(() => {
      undo();
      this.#any.invalidate();
    });
  }
}

function join<T>(first: readonly T[], second: readonly T[]): readonly T[] {
  if (second.length === 0) return first;
  return first.length === 0 ? second : first.concat(second);
}
