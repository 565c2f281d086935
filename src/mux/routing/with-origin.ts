import { checkFunction } from '../../internal/arguments.js';
import { WITH_ORIGIN } from '../../internal/process-state.js';
import { withName } from '../../internal/with-name.js';
import type { Handler } from './handler.js';

/**
 * Makes a handler that also gets the dotted path of the mux where the event was published. That is `''` at the root.
 *
 * @example
 * mux.on(OrderPlaced, withOrigin((event, origin) => console.log(event.orderId, 'from', origin)));
 */
export function withOrigin<E extends object>(
  handler: (event: E, origin: string) => ReturnType<Handler<E>>,
): Handler<E> {
  checkFunction(handler, 'withOrigin', 'the handler');
  return Object.assign(
    withName(handler.name, (event: E) => handler(event, '')),
    { [WITH_ORIGIN]: handler },
  );
}

export function originHandlerOf(handler: Handler): ((event: object, origin: string) => unknown) | undefined {
  return (handler as { [WITH_ORIGIN]?: (event: object, origin: string) => unknown })[WITH_ORIGIN];
}
