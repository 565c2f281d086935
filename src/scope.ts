import { debuglog } from 'node:util';
import { NoPublisherError } from './errors.js';
import { checkEvent, checkEventClass, isOfClass, type EventClass } from './event.js';
import { checkFunction, invalidArgument } from './internal/arguments.js';
import { className, classNameOf } from './internal/describe.js';
import { MUX, scopeState, UNIT } from './internal/process-state.js';
import { isThenable } from './internal/thenable.js';
import {
  checkPublishAsync,
  checkPublisher,
  publishTo,
  type Publisher,
  type PublishOptions,
} from './publisher.js';

const scope = scopeState<Publisher>();

// V8 folds a module's own constants into `publish`, but reads an import on each call.
const storage = scope.storage;
const MUX_KEY: typeof MUX = MUX;

export type ScopeOpener = 'withPublisher' | 'fromMitt';

interface ScopeGuard {
  [UNIT]?: { onInnerScope(publisher: Publisher, opener: ScopeOpener): void };
}

const debug = debuglog('typemux');

/** Used when there is neither a scope nor a default publisher. */
const noopPublisher: Publisher = {
  publish: (event) =>
    debug('%s was published with no publisher in scope, and went nowhere', classNameOf(event)),
  wants: (type) => {
    debug('%s was not created, as there is no publisher in scope', className(type));
    return false;
  },
};

/**
 * Runs `fn` with `publisher` in scope: every `publish` below it, however many awaits deep, goes there.
 * Returns what `fn` returns. A lazy thenable, such as a query builder, is started inside the scope and
 * comes back as a promise.
 *
 * @example
 * await withPublisher(mux, () => placeOrder('42'));
 */
export function withPublisher<A extends unknown[], R>(
  publisher: Publisher,
  fn: (...args: A) => PromiseLike<R>,
  ...args: A
): Promise<R>;
export function withPublisher<A extends unknown[], R>(
  publisher: Publisher,
  fn: (...args: A) => R,
  ...args: A
): R;
export function withPublisher(
  publisher: Publisher,
  fn: (...args: unknown[]) => unknown,
  ...args: unknown[]
): unknown {
  checkPublisher(publisher, 'withPublisher');
  checkFunction(fn, 'withPublisher', 'its second argument');
  announceScope(publisher, 'withPublisher');
  return runInScope(publisher, () => fn(...args));
}

/** A unit of work wants to know of a scope that is opened inside it, because events there are not held. */
export function announceScope(publisher: Publisher, opener: ScopeOpener): void {
  const guard = (storage.getStore() as ScopeGuard | undefined)?.[UNIT];
  guard?.onInnerScope(publisher, opener);
}

/** Like `withPublisher`. Passing `undefined` runs `fn` outside the caller's scope. */
export function runInScope<R>(publisher: Publisher | undefined, fn: () => R): R {
  return storage.run(publisher, () => {
    const result = fn();
    if (!isThenable(result) || result.then === Promise.prototype.then) return result;
    // If the caller's await called a lazy `then`, its work would run outside this scope.
    return new Promise((resolve, reject) => void result.then(resolve, reject)) as R;
  });
}

/**
 * The publisher of the innermost scope, or else the default.
 *
 * @example
 * withPublisher(mux, () => currentPublisher() === mux); // true
 */
export function currentPublisher(): Publisher | undefined {
  return storage.getStore() ?? scope.defaultPublisher;
}

/**
 * Gives an event to the current publisher. With none, it does nothing.
 *
 * @example
 * publish(new OrderPlaced('42'));
 */
export function publish(event: object): void {
  const publisher = currentPublisher() ?? noopPublisher;
  // A mux and a unit validate the event themselves. On a mux's fast path, that costs nothing.
  if ((publisher as { [MUX_KEY]?: unknown })[MUX_KEY] === undefined && !(UNIT in publisher))
    checkEvent(event, 'publish');
  publisher.publish(event);
}

/**
 * Gives an event to the current publisher, and waits for its handlers.
 *
 * @example
 * await publishAsync(new OrderPlaced('42'), { mode: 'parallel' });
 */
export async function publishAsync(event: object, options?: PublishOptions): Promise<void> {
  checkPublishAsync(event, options);
  await publishTo(currentPublisher() ?? noopPublisher, event, options);
}

/**
 * Creates and publishes an event only if the current publisher wants its class. For costly events.
 *
 * @example
 * publishLazy(OrderPlaced, () => new OrderPlaced(crypto.randomUUID()));
 */
export function publishLazy<E extends object>(type: EventClass<E>, create: () => NoInfer<E>): void {
  checkEventClass(type, 'publishLazy');
  checkFunction(create, 'publishLazy', 'its second argument');
  const publisher = currentPublisher() ?? noopPublisher;
  if (publisher.wants?.(type) === false) return;
  const event = create();
  if (!isOfClass(event, type))
    throw invalidArgument('publishLazy', `create() to return a ${className(type)}`, event);
  publisher.publish(event);
}

/**
 * Ties `fn` to the current publisher, wherever it is called later. Use it for callbacks that an emitter
 * or a connection pool calls: they would see the scope of whoever triggered them.
 *
 * @example
 * socket.on('close', bindPublisher(() => publish(new OrderShipped('42'))));
 */
export function bindPublisher<This, A extends unknown[], R>(
  fn: (this: This, ...args: A) => R,
): (this: This, ...args: A) => R {
  checkFunction(fn, 'bindPublisher', 'its argument');
  const publisher = currentPublisher();
  return function (...args) {
    return runInScope(publisher, () => fn.apply(this, args));
  };
}

/**
 * Sets the process's publisher for code outside every scope. `undefined` removes it.
 *
 * @example
 * setDefaultPublisher(mux);
 */
export function setDefaultPublisher(publisher: Publisher | undefined): void {
  if (publisher !== undefined) checkPublisher(publisher, 'setDefaultPublisher');
  scope.defaultPublisher = publisher;
}

/**
 * A publisher that refuses every event. As the default, it turns a forgotten scope into an error.
 *
 * @example
 * setDefaultPublisher(throwingPublisher);
 */
export const throwingPublisher: Publisher = Object.freeze({
  publish(event: object): never {
    checkEvent(event, 'publish');
    throw new NoPublisherError(
      `${classNameOf(event)} was published with no publisher in scope. Run this code inside ` +
        'withPublisher(mux, ...), or wrap the callback that lost the scope in bindPublisher(...).',
    );
  },
});
