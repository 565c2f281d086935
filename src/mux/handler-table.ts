import type { EventClass } from '../event.js';
import { SubscriptionHandle, type Subscription } from '../subscription.js';
import { HandlerList } from './handler-list.js';
import type { Handler, HandlerOptions, Interceptor } from './handler.js';
import { Registration, type Sink } from './registration.js';
import { inDeliveryOrder, type Observer, type Route } from './route.js';

/** Holds what is subscribed to one mux, and works out the route of each class. */
export class HandlerTable {
  readonly #parent: HandlerTable | undefined;
  /** By prototype. Weak, so that a class which the program drops can be collected. */
  readonly #lists = new WeakMap<object, HandlerList>();
  readonly #any = new HandlerList(undefined);
  readonly #interceptors: { value: Interceptor }[] = [];
  readonly #observers: { value: Observer }[] = [];

  // A parent does not know its children, so it cannot keep them alive. They notice its changes in `route`.
  constructor(parent: HandlerTable | undefined) {
    this.#parent = parent;
  }

  add(types: readonly EventClass[] | 'any', handler: Handler, options?: HandlerOptions): Subscription {
    if (options?.signal?.aborted) return new SubscriptionHandle(() => undefined);
    return this.#register(types, new Registration(handler, options, types !== 'any'));
  }

  addSink(types: readonly EventClass[], sink: Sink): Subscription {
    return this.#register(types, new Registration((event) => sink.put(event), undefined, false, sink));
  }

  remove(type: EventClass, handlerOrName: Handler | string): boolean {
    return this.#lists.get(type.prototype)?.remove(handlerOrName) ?? false;
  }

  intercept(interceptor: Interceptor): Subscription {
    return this.#addToEveryRoute(this.#interceptors, interceptor);
  }

  observe(observer: Observer): Subscription {
    return this.#addToEveryRoute(this.#observers, observer);
  }

  route(prototype: object): Route {
    const list = this.#listOf(prototype);
    const { route, version } = list;
    const inherited = this.#parent?.route(prototype);
    if (route?.version === version && route.inherited === inherited) return route;
    return (list.route = {
      entries: inDeliveryOrder(list.entries).concat(inherited?.entries ?? []),
      interceptors: [...(inherited?.interceptors ?? []), ...this.#interceptors.map(({ value }) => value)],
      observers: [...(inherited?.observers ?? []), ...this.#observers.map(({ value }) => value)],
      version,
      inherited,
    });
  }

  #register(types: readonly EventClass[] | 'any', registration: Registration): Subscription {
    if (types === 'any') this.#any.add(registration);
    else for (const type of types) this.#listOf(type.prototype).add(registration);
    return new SubscriptionHandle(registration.unsubscribe);
  }

  #listOf(prototype: object | null): HandlerList {
    if (prototype === null) return this.#any;
    let list = this.#lists.get(prototype);
    if (!list) {
      list = new HandlerList(this.#listOf(Object.getPrototypeOf(prototype) as object | null));
      this.#lists.set(prototype, list);
    }
    return list;
  }

  #addToEveryRoute<T>(boxes: { value: T }[], value: T): Subscription {
    // The box tells apart two subscriptions of one function.
    const box = { value };
    boxes.push(box);
    this.#any.touch();
    return new SubscriptionHandle(() => {
      if (!boxes.includes(box)) return;
      boxes.splice(boxes.indexOf(box), 1);
      this.#any.touch();
    });
  }
}
