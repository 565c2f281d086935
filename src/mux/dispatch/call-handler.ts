import { isThenable } from '../../internal/thenable.js';
import { isStopped } from '../../stoppable-event.js';
import { cascade } from '../core/cascade.js';
import type { Core } from '../core/core.js';
import type { Registration } from '../routing/registration.js';
import type { Route } from '../routing/route.js';
import { originHandlerOf } from '../routing/with-origin.js';
import { intercept } from './intercept.js';

/** Calls one handler through the route's interceptors, and returns or throws what they do. */
export function callHandler(core: Core, route: Route, registration: Registration, event: object): unknown {
  // Before the call, so that neither a nested nor a concurrent publish can run it again.
  if (registration.once) registration.unsubscribe();
  // At the root, a handler from `withOrigin` supplies the origin itself.
  const withOrigin = core.path === '' ? undefined : originHandlerOf(registration.handler);
  const handler = withOrigin
    ? (received: object): unknown => withOrigin(received, core.path)
    : registration.handler;
  if (route.interceptors.length === 0 || registration.sink) return handler(event);
  const delivery = { event, handlerName: registration.name, origin: core.path };
  return intercept(route.interceptors, 0, delivery, handler, (result) =>
    trackResult(core, registration, event, result),
  );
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
