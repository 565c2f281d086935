import { runPublishHooks } from '../../publisher.js';
import { cascade } from '../core/cascade.js';
import type { Core } from '../core/core.js';
import type { Route } from '../routing/route.js';

/** The first step of every delivery: it finds the event's route, and shows the event to the observers. */
export function beginDelivery(
  core: Core,
  event: object,
  prototype = Object.getPrototypeOf(event) as object,
): Route {
  cascade.check(event);
  const route = core.table.route(prototype);
  if (route.interceptors.length > 0) runPublishHooks(event, core);
  if (route.observers.length === 0 && route.entries.length > 0) return route;
  cascade.enter();
  try {
    for (const observer of route.observers) observer(event);
    if (route.entries.length === 0) core.notices.raise('unhandled', { event });
  } finally {
    cascade.leave();
  }
  return route;
}
