import { isThenable } from '../../internal/thenable.js';
import { isQuery } from '../../query.js';
import { isStopped } from '../../stoppable-event.js';
import { cascade } from '../core/cascade.js';
import type { Core } from '../core/core.js';
import type { Registration } from '../routing/registration.js';
import type { Route } from '../routing/route.js';

/** Calls one handler through the route's interceptors, and returns or throws what they do. */
export function callHandler(core: Core, route: Route, registration: Registration, event: object): unknown {
  // Before the call, so that neither a nested nor a concurrent publish can run it again.
  if (registration.once) registration.unsubscribe();
  const { handler } = registration;
  if (route.interceptors.length === 0 || registration.sink) return handler(event);

  const delivery = { event, handlerName: registration.name, origin: core.path };
  const step = (index: number): unknown => {
    const interceptor = route.interceptors[index];
    if (!interceptor) return handler(event);
    let inner: unknown;
    const outer = interceptor(delivery, () => (inner = step(index + 1)));
    // An interceptor that forgets to return next() must lose neither a rejection nor an answer.
    const orInner = (result: unknown): unknown => (result === undefined ? inner : result);
    return isThenable(outer) && isQuery(event) ? outer.then(orInner) : orInner(outer);
  };
  return step(0);
}

export function reportFailure(core: Core, registration: Registration, event: object, error: unknown): void {
  if (!cascade.isAlreadyReported(error)) core.notices.reportFailure(error, event, registration.name);
}

/** Tracks a handler's promise that the publisher does not await: `drain` waits for it, and a rejection is reported. */
export function trackResult(core: Core, registration: Registration, event: object, result: unknown): void {
  if (!isThenable(result)) return;
  const settled = Promise.resolve(result);
  core.lifecycle.begin();
  settled.then(
    () => core.lifecycle.end(),
    (error: unknown) => {
      reportFailure(core, registration, event, error);
      core.lifecycle.end();
    },
  );
}

/** Calls a route's handlers in turn, waits for none, and reports their failures. */
export function callEach(core: Core, route: Route, event: object): void {
  for (const { registration } of route.entries) {
    if (!registration) continue;
    if (route.stoppable && isStopped(event)) return;
    try {
      trackResult(core, registration, event, callHandler(core, route, registration, event));
    } catch (error) {
      reportFailure(core, registration, event, error);
    }
  }
}
