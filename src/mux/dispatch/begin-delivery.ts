import { className, classNameOf, isTellingName, LOADED_TWICE } from '../../internal/describe.js';
import { warn } from '../../internal/warn.js';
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
    if (route.entries.length === 0) {
      warnOfDuplicateClass(core, route, event, prototype);
      core.notices.raise('unhandled', { event });
    }
  } finally {
    cascade.leave();
  }
  return route;
}

/** The root routes that were checked, and the prototypes that were warned of. */
const checked = new WeakSet<object>();

function warnOfDuplicateClass(core: Core, route: Route, event: object, prototype: object): void {
  if (route.inherited && checked.has(route.inherited)) return;
  if (checked.has(route) || checked.has(prototype)) return;
  checked.add(route.inherited ?? route);
  const name = classNameOf(event);
  const hasHandlers = (type: { prototype: object }): boolean =>
    core.table.route(type.prototype).entries.length > 0;
  if (
    !isTellingName(name) ||
    !core.table.subscribedClasses().some((type) => className(type) === name && hasHandlers(type))
  )
    return;
  checked.add(prototype);
  warn(
    'TYPEMUX_DUPLICATE_CLASS',
    `${name} has no handler, but another class of that name has. ${LOADED_TWICE}`,
  );
}
