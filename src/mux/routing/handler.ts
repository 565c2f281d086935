import { checkBoolean, checkOptions, checkString, invalidArgument } from '../../internal/arguments.js';
import type { ANSWER, Query } from '../../query.js';

/**
 * A function that receives events. If it returns a promise, a rejection counts as its failure.
 * The handler of a Query returns its answer, or nothing.
 *
 * @example
 * const logOrder: Handler<OrderPlaced> = (event) => console.log(event.orderId);
 */
export type Handler<E extends object = object> = (event: E) => Result<E>;

type Result<E> = [E] extends [Query<unknown>]
  ? Reply<E[typeof ANSWER]> | PromiseLike<Reply<E[typeof ANSWER]>>
  : unknown;
// eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- a handler need not answer
type Reply<Answer> = Answer | undefined | void;

/**
 * The options of `on`, `once` and `onAny`.
 *
 * @example
 * mux.on(OrderPlaced, sendReceipt, { name: 'receipt', priority: 10 });
 */
export interface HandlerOptions {
  /** Unsubscribes just before the first call. */
  once?: boolean | undefined;
  /** Unsubscribes on abort. */
  signal?: AbortSignal | undefined;
  /** Shown in failures in place of the function's name. Replaces the class's handler of that name. */
  name?: string | undefined;
  /** Higher runs first. The default is 0. */
  priority?: number | undefined;
}

/**
 * Wraps each handler call. Call `next` to go on, and return its result.
 *
 * @example
 * const trace: Interceptor = ({ event, handlerName }, next) => {
 *   console.log(handlerName, event);
 *   return next();
 * };
 */
export type Interceptor = (delivery: Delivery, next: () => unknown) => unknown;

/**
 * One handler call, as an interceptor sees it.
 *
 * @example
 * mux.use((delivery: Delivery, next) => (delivery.handlerName === 'muted' ? undefined : next()));
 */
export interface Delivery {
  readonly event: object;
  readonly handlerName: string;
  /** The dotted path of the mux where the event was published; `''` at the root. */
  readonly origin: string;
}

const OPTIONS = ['once', 'signal', 'name', 'priority'];

export function checkHandlerOptions(options: HandlerOptions | undefined, caller: string): void {
  if (options === undefined) return;
  checkOptions(options, OPTIONS, caller);
  const { once = false, name, priority = 0 } = options;
  checkBoolean(once, caller, 'once');
  if (name !== undefined) checkString(name, caller, 'name');
  if (typeof priority !== 'number' || Number.isNaN(priority)) {
    throw invalidArgument(caller, 'a number as priority', priority);
  }
}
