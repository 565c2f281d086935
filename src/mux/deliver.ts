import { announce } from '../announce.js';
import { isStopped } from '../stoppable-event.js';
import { callHandler, reportFailure, watchResult } from './call-handler.js';
import * as cascade from './cascade.js';
import type { Core } from './core.js';
import type { Route } from './route.js';

/** How every delivery starts: it finds the event's route, and shows the event to the observers. */
export function beginDelivery(core: Core, event: object): Route {
  cascade.admit(event);
  const route = core.table.route(Object.getPrototypeOf(event) as object);
  cascade.enter();
  try {
    if (route.interceptors.length > 0) announce(event, core);
    for (const observer of route.observers) observer(event);
    if (route.entries.length === 0) core.notices.raise('unhandled', { event });
  } finally {
    cascade.leave();
  }
  return route;
}

/** `publish`: calls every handler now, waits for none, and turns failures into notices. */
export function deliver(core: Core, event: object): void {
  const route = beginDelivery(core, event);
  cascade.enter();
  try {
    for (const { registration } of route.entries) {
      if (!registration) continue;
      if (isStopped(event)) return;
      try {
        watchResult(core, registration, event, callHandler(core, route, registration, event));
      } catch (error) {
        reportFailure(core, registration, event, error);
      }
    }
  } finally {
    cascade.leave();
  }
}
