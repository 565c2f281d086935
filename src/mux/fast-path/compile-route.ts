import type { Core } from '../core/core.js';
import { callEach, reportFailure, trackResult } from '../dispatch/call-handler.js';
import type { Registration } from '../routing/registration.js';
import type { Dispatch, Route } from '../routing/route.js';
import { originHandlerOf } from '../routing/with-origin.js';

// In a loop, all handlers share one call site, which V8 cannot inline. So a hot route gets a function of its
// own, with a call site for each handler. Only numbers are inserted into its source, never user text.

/** Tests lower `hotAfter`, and turn `generate` off. `generate` also turns off where code generation is forbidden. */
export const tuning = { hotAfter: 1000, generate: true };

const MAX_COMPILED_HANDLERS = 64;
let compiled = 0;

/** Generates an equivalent of `callEach`, unless the route has interceptors, observers, stopping or a `once` handler. */
export function compileRoute(core: Core, route: Route): Dispatch | undefined {
  const { entries, interceptors, observers, stoppable } = route;
  if (!tuning.generate || stoppable || interceptors.length + observers.length > 0) return undefined;
  if (entries.length === 0 || entries.length > MAX_COMPILED_HANDLERS) return undefined;
  const registrations = entries.map(({ registration }) => registration as Registration);
  if (registrations.some(({ once, handler }) => once || (core.path !== '' && originHandlerOf(handler))))
    return undefined;

  const bindings = {
    ...Object.fromEntries(entries.map((entry, i) => [`entry${i}`, entry])),
    watch: (i: number, event: object, result: unknown) =>
      trackResult(core, registrations[i] as Registration, event, result),
    // After a failure, the loop calls the handlers that are left.
    fail: (i: number, event: object, error: unknown) => {
      reportFailure(core, registrations[i] as Registration, event, error);
      callEach(core, { ...route, entries: entries.slice(i + 1) }, event);
    },
  };
  const calls = entries.map(
    (_, i) =>
      `at = ${i}; if ((result = (0, entry${i}.handler)(event)) !== undefined) watch(at, event, result);`,
  );
  // One `try` for all, as V8 inlines only short functions. The number makes each text unique, as V8 shares
  // type feedback between equal texts.
  const source = `'use strict';
    return function route${compiled++}(event) {
      let at, result;
      try { ${calls.join('\n')} } catch (error) { fail(at, event, error); }
    };`;
  try {
    // eslint-disable-next-line @typescript-eslint/no-implied-eval -- the one place that generates code
    const create = new Function(...Object.keys(bindings), source) as (...values: unknown[]) => Dispatch;
    return create(...Object.values(bindings));
  } catch {
    tuning.generate = false;
    return undefined;
  }
}
