import { announce } from '../../announce.js';
import { callEach } from './call-handler.js';
import { cascade } from '../core/cascade.js';
import { compileRoute, tuning } from '../fast-path/compile-route.js';
import type { Core } from '../core/core.js';
import type { Route } from '../routing/route.js';

/** How every delivery starts: it finds the event's route, and shows the event to the observers. */
export function beginDelivery(
  core: Core,
  event: object,
  prototype = Object.getPrototypeOf(event) as object,
): Route {
  cascade.admit(event);
  const route = core.table.route(prototype);
  if (route.interceptors.length > 0) announce(event, core);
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

/** `publish`: calls every handler now, waits for none, and turns failures into notices. */
export function deliver(core: Core, event: object, prototype: object): void {
  const route = beginDelivery(core, event, prototype);
  if (++route.uses === tuning.hotAfter) route.compiled = compileRoute(core, route);
  const { compiled } = route;
  if (compiled) core.table.addShortCut(prototype, compiled);
  cascade.enter();
  try {
    if (compiled) compiled(event);
    else callEach(core, route, event);
  } finally {
    cascade.leave();
  }
}
