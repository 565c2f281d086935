import { invalidArgument } from '../internal/arguments.js';
import { classNameOf } from '../internal/describe.js';
import { withName } from '../internal/with-name.js';
import { internalsOf, type TypeMux } from '../mux/index.js';
import { joinSubscriptions, type Subscription } from '../subscription.js';
import { declarationsOf, type Declaration } from './declarations.js';

/** One `@On` of one instance. */
export interface Method extends Declaration {
  readonly instance: object;
}

/** The NestJS module subscribes these instances. A `subscribe(mux, this)` of their own would double their handlers. */
export const subscribedByFramework = new WeakMap<object, TypeMux>();

/** The muxes that each instance has been subscribed to. The NestJS module does not subscribe it to these again. */
export const subscribedTo = new WeakMap<object, WeakSet<TypeMux>>();

/**
 * Registers the `@On` methods of each instance, inherited ones too, as `Class.method`.
 *
 * @example
 * const subscription = subscribe(mux, mailer, auditor);
 */
export function subscribe(mux: TypeMux, ...instances: object[]): Subscription {
  internalsOf(mux, 'subscribe');
  // All are checked before any is registered, so that a refused call registers nothing.
  const planned = instances.flatMap((instance: unknown) => {
    if (subscribedByFramework.get(instance as object) === mux) return [];
    const declarations = typeof instance === 'object' && instance ? declarationsOf(instance) : [];
    if (declarations.length > 0)
      return declarations.map((declared) => ({ ...declared, instance: instance as object }));
    throw invalidArgument(
      'subscribe',
      'instances with @On methods',
      instance,
      'Pass new MyHandlers(), with @On on a method.',
    );
  });

  for (const { instance } of planned)
    subscribedTo.set(instance, (subscribedTo.get(instance) ?? new WeakSet()).add(mux));
  return subscribeMethods(mux, planned);
}

export function subscribeMethods(mux: TypeMux, methods: readonly Method[]): Subscription {
  return joinSubscriptions(
    methods.map(({ instance, key, types, options: { name, ...options } = {}, methodOf }) => {
      const handler = (event: object): unknown => methodOf(instance).call(instance, event);
      const method = typeof key === 'symbol' ? key.description : key;
      return mux.on(types, withName(name ?? `${classNameOf(instance)}.${String(method)}`, handler), options);
    }),
  );
}
