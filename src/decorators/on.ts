// Loaded here so that it is in place before the compiler's metadata for a user's class is stored.
import 'reflect-metadata';
import { eventClassList, isEventClass, type EventClass, type EventClasses, type EventOf } from '../event.js';
import { checkHandlerOptions, type Handler, type HandlerOptions } from '../mux/index.js';
import { declare } from './declarations.js';

/** Fits a method that accepts `E`, under standard decorators and under legacy ones. */
interface OnDecorator<E extends object> {
  <This>(method: (this: This, event: E) => unknown, context: ClassMethodDecoratorContext<This>): void;
  <Method extends (event: E) => unknown>(
    prototype: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Method>,
  ): void;
}

/**
 * Marks a method as a handler, for `subscribe`. With no argument it reads the class from the parameter's
 * type, which needs legacy decorators with `emitDecoratorMetadata`.
 *
 * @example
 * class Mailer {@On(OrderPlaced) send(event: OrderPlaced) {}}
 */
export function On<T extends EventClasses>(type: T, options?: HandlerOptions): OnDecorator<EventOf<T>>;
export function On(): OnDecorator<never>;
export function On(...args: [type?: EventClasses, options?: HandlerOptions | undefined]): OnDecorator<never> {
  // Checks the argument count: a circular import can turn @On(Class) into @On(undefined), which must fail.
  const named = args.length > 0 ? eventClassList(args[0] as EventClasses, '@On') : undefined;
  const options = args[1];
  checkHandlerOptions(options, '@On');

  return (
    target: object,
    context: string | symbol | DecoratorContext,
    descriptor?: PropertyDescriptor,
  ): void => {
    if (typeof context === 'object') {
      if (context.kind !== 'method' || context.static) throw notAMethod(context.name);
      const types = named ?? [parameterClass(undefined, context.name)];
      const methodOf = (instance: object): Handler => context.access.get(instance);
      // A private name belongs to its class alone, so a subclass's #method of that name is no override.
      const key = context.private ? Symbol(String(context.name)) : context.name;
      const metadata = context.metadata as object | undefined;
      if (metadata) return declare(metadata, { key, types, options, methodOf });
      context.addInitializer(function () {
        declare(this as object, { key, types, options, methodOf });
      });
    } else {
      if (typeof descriptor?.value !== 'function' || typeof target === 'function') throw notAMethod(context);
      const types = named ?? [parameterClass(target, context)];
      const methodOf = (instance: object): Handler => Reflect.get(instance, context) as Handler;
      declare(target, { key: context, types, options, methodOf });
    }
  };
}

function parameterClass(prototype: object | undefined, key: string | symbol): EventClass {
  const parameters =
    prototype && (Reflect.getOwnMetadata('design:paramtypes', prototype, key) as unknown[] | undefined);
  if (isEventClass(parameters?.[0])) return parameters[0];
  const cause = parameters
    ? 'its type was erased, as happens to a union, an interface and a class from `import type`'
    : 'the compiler stored no metadata (only tsc does, with experimentalDecorators and emitDecoratorMetadata)';
  throw new TypeError(
    `@On() cannot tell the event class of ${String(key)}(): ${cause}. Name the class, as in @On(OrderPlaced).`,
  );
}

function notAMethod(key: string | symbol | undefined): TypeError {
  return new TypeError(
    `@On() was put on ${String(key ?? 'a class')}, which is not an instance method. Move it to one.`,
  );
}
