import { checkEvent } from '../../event.js';
import { invalidArgument } from '../../internal/arguments.js';
import { classNameOf } from '../../internal/describe.js';
import { isThenable } from '../../internal/thenable.js';
import { isQuery } from '../../query.js';
import { cascade } from '../core/cascade.js';
import type { Core } from '../core/core.js';
import { AsyncDelivery } from './async-delivery.js';
import { beginDelivery } from './begin-delivery.js';
import { callHandler, trackResult } from './call-handler.js';

/** Returns at most `wanted` answers. A failure is thrown, so that a failed veto is never taken for approval. */
export function ask(core: Core, query: object, wanted: number, caller: string): unknown[] {
  checkQuery(core, query, caller);
  const route = beginDelivery(core, query);
  const answers: unknown[] = [];
  cascade.enter();
  try {
    for (const { registration } of route.entries) {
      if (!registration) continue;
      const result = callHandler(core, route, registration, query);
      trackResult(core, registration, query, result);
      if (result === undefined || !registration.answers) continue;
      if (isThenable(result)) {
        throw new TypeError(
          `${caller}() got a promise for ${classNameOf(query)} from the handler ${registration.name} ` +
            `or an interceptor around it. Use ${caller}Async().`,
        );
      }
      if (answers.push(result) === wanted) break;
    }
    return answers;
  } finally {
    cascade.leave();
  }
}

export function askAsync(core: Core, query: object, wanted: number, caller: string): Promise<unknown[]> {
  checkQuery(core, query, caller);
  return new AsyncDelivery(core, query).ask(wanted);
}

function checkQuery(core: Core, query: unknown, caller: string): void {
  checkEvent(query, caller);
  if (!isQuery(query)) throw invalidArgument(caller, 'a Query', query, 'Let its class extend Query<Answer>.');
  core.lifecycle.checkOpen(caller);
}
