import { AsyncLocalStorage } from 'node:async_hooks';
import { debuglog } from 'node:util';
import { checkFunction, refusal } from './internal/arguments.js';
import { className, eventName } from './internal/describe.js';
import { NoPublisherError } from './errors.js';
import { checkEvent, checkEventClass, isOfClass, type EventClass } from './event.js';
import { CORE } from './mux/core/core.js';
import { processWide } from './internal/process-state.js';
import { checkPublishAsync, checkPublisher, publishTo } from './publisher.js';
import type { Publisher, PublishOptions } from './publisher.js';
import { isThenable } from './internal/thenable.js';

const scope = processWide('scope', () => ({
  storage: new AsyncLocalStorage<Publisher | undefined>(),
  defaultPublisher: undefined as Publisher | undefined,
}));

// Constants of this module, which V8 folds into `publish`.
const { storage } = scope;
const MUX: typeof CORE = CORE;

const debug = debuglog('typemux');

/** Stands in where there is neither a scope nor a default. */
const nobody: Publisher = {
  publish: (event) =>
    debug('%s was published with no publisher in scope, and went nowhere', eventName(event)),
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
  return runInScope(publisher, () => fn(...args));
}

/** Like `withPublisher`, and `undefined` hides the caller's scope. */
export function runInScope(publisher: Publisher | undefined, fn: () => unknown): unknown {
  return storage.run(publisher, () => {
    const result = fn();
    if (!isThenable(result) || result.then === Promise.prototype.then) return result;
    // Left to the caller's await, a lazy `then` would do its work outside this scope.
    return new Promise((resolve, reject) => void result.then(resolve, reject));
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
  const publisher = currentPublisher() ?? nobody;
  // A mux checks for itself, and on a hot route does so for free.
  if ((publisher as { [MUX]?: unknown })[MUX] === undefined) checkEvent(event, 'publish');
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
  await publishTo(currentPublisher() ?? nobody, event, options);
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
  const publisher = currentPublisher() ?? nobody;
  if (publisher.wants?.(type) === false) return;
  const event = create();
  if (!isOfClass(event, type)) throw refusal('publishLazy', `create() to return a ${className(type)}`, event);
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
    return runInScope(publisher, () => fn.apply(this, args)) as R;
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
      `${eventName(event)} was published with no publisher in scope. Run this code inside ` +
        'withPublisher(mux, ...), or wrap the callback that lost the scope in bindPublisher(...).',
    );
  },
});
