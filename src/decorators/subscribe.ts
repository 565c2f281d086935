import { refusal } from '../internal/arguments.js';
import { eventName } from '../internal/describe.js';
import { coreOf } from '../mux/core/core.js';
import { named } from '../mux/routing/handler.js';
import type { TypeMux } from '../mux/type-mux.js';
import { joinSubscriptions, type Subscription } from '../subscription.js';
import { declarationsOf } from './declarations.js';

/**
 * Registers the `@On` methods of each instance, inherited ones too, as `Class.method`.
 *
 * @example
 * const subscription = subscribe(mux, mailer, auditor);
 */
export function subscribe(mux: TypeMux, ...instances: object[]): Subscription {
  coreOf(mux, 'subscribe');
  // All are checked before any is registered, so that a refused call registers nothing.
  const planned = instances.flatMap((instance: unknown) => {
    const declarations = typeof instance === 'object' && instance ? declarationsOf(instance) : [];
    if (declarations.length > 0)
      return declarations.map((declared) => ({ ...declared, instance: instance as object }));
    throw refusal(
      'subscribe',
      'instances with @On methods',
      instance,
      'Pass new MyHandlers(), with @On on a method.',
    );
  });

  return joinSubscriptions(
    planned.map(({ instance, key, types, options: { name, ...options } = {}, methodOf }) => {
      const handler = (event: object): unknown => methodOf(instance).call(instance, event);
      const method = typeof key === 'symbol' ? key.description : key;
      return mux.on(types, named(name ?? `${eventName(instance)}.${String(method)}`, handler), options);
    }),
  );
}
