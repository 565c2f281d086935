import { RETURNS_NEXT } from '../../internal/process-state.js';
import { isThenable } from '../../internal/thenable.js';
import { isQuery } from '../../query.js';
import type { Delivery, Handler, Interceptor } from '../routing/handler.js';

/** The promise that `next` returns. It knows whether the interceptor has awaited it, or chained to it. */
class NextResult extends Promise<unknown> {
  isUsed = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  override then<A, B>(...callbacks: Parameters<Promise<unknown>['then']>): Promise<A | B> {
    this.isUsed = true;
    return super.then(...callbacks) as Promise<A | B>;
  }
}

/**
 * Calls a handler through the interceptors from `index` on. An interceptor that forgets to return or await `next()`
 * must lose neither a rejection nor an answer. `track` takes a result that can no longer be returned.
 */
export function intercept(
  interceptors: readonly Interceptor[],
  index: number,
  delivery: Delivery,
  handler: Handler,
  track: (result: unknown) => void,
): unknown {
  const interceptor = interceptors[index];
  if (!interceptor) return handler(delivery.event);
  const callInner = (): unknown => intercept(interceptors, index + 1, delivery, handler, track);
  if (RETURNS_NEXT in interceptor) return interceptor(delivery, callInner);

  const promises: NextResult[] = [];
  let inner: unknown;
  let hasEnded = false;
  const next = (): unknown => {
    // Called from a timer, say. Nobody is left to throw to.
    if (hasEnded) {
      const late = new Promise((resolve) => resolve(callInner()));
      track(late);
      return late;
    }
    const result = callInner();
    if (!isThenable(result)) return (inner = result);
    const promise = new NextResult((resolve) => resolve(result));
    // It may reject while the interceptor still runs. That must not count as unhandled, or as used.
    void Promise.prototype.then.call(promise, undefined, () => undefined);
    promises.push(promise);
    return (inner = promise);
  };
  const end = (returned?: unknown): unknown => {
    hasEnded = true;
    for (const promise of promises) if (!promise.isUsed && promise !== returned) track(promise);
    return returned;
  };
  const fail = (error: unknown): never => {
    end();
    throw error;
  };
  // An interceptor that awaited `next()` has chosen what becomes of its failure, as a timeout or a fallback does.
  const succeed = (result: unknown): unknown => {
    const isForgotten = inner instanceof NextResult && !inner.isUsed;
    if (result === undefined) return end(isForgotten || isQuery(delivery.event) ? inner : undefined);
    return isForgotten ? (end(inner) as NextResult).then(() => result) : end(result);
  };

  try {
    const outer = interceptor(delivery, next);
    return isThenable(outer) && outer !== inner
      ? Promise.resolve(outer).then(succeed, fail)
      : end(outer === undefined ? inner : outer);
  } catch (error) {
    return fail(error);
  }
}
