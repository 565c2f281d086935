import { cascade } from '../core/cascade.js';
import type { Core } from '../core/core.js';
import { beginDelivery } from '../dispatch/begin-delivery.js';
import { callEach } from '../dispatch/call-handler.js';
import { compileRoute, tuning } from './compile-route.js';

/** The `publish` of an event that missed the fast path. It counts the route's uses, and compiles a hot route. */
export function deliverSync(core: Core, event: object, prototype: object): void {
  const route = beginDelivery(core, event, prototype);
  if (++route.uses === tuning.hotAfter) route.compiled = compileRoute(core, route);
  const { compiled } = route;
  if (compiled) core.table.cacheDispatch(prototype, compiled);
  cascade.enter();
  try {
    if (compiled) compiled(event);
    else callEach(core, route, event);
  } finally {
    cascade.leave();
  }
}
