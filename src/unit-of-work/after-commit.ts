import { codeOf } from '../internal/code-of.js';
import { classNameOf } from '../internal/describe.js';
import { printFailure } from '../internal/print-failure.js';
import { findInternals, findTargetMux, TypeMux, type MuxInternals } from '../mux/index.js';
import { findTakeCommitted, publishTo, type Publisher, type PublishOptions } from '../publisher.js';
import { isScheduleChange } from '../schedule-change.js';
import { publishAsync, runInScope } from '../scope.js';
import { announceChange } from './schedule/route-change.js';

const ISOLATED: PublishOptions = Object.freeze({ mode: 'isolated' });
const plainPublishAsync: unknown = Reflect.get(TypeMux.prototype, 'publishAsync');

/**
 * Delivers a committed unit's events in order. They count as one piece of running work, so `drain` and `close` wait
 * for all of them. It never rejects, because a failure after the commit must not look like a rollback.
 */
export function deliverCommitted(
  events: readonly object[],
  publisher: Publisher | undefined,
  handled: ReadonlySet<object> | undefined,
  refuseOnce: 'closed' | 'fullyClosed' = 'closed',
): Promise<void> {
  if (!events.some(isScheduleChange)) return deliver(events, publisher, publisher, handled, refuseOnce);
  for (const change of events.filter(isScheduleChange)) announceChange(change, publisher);
  const published = events.filter((event) => !isScheduleChange(event));
  if (published.length === 0) return Promise.resolve();
  return deliver(published, publisher, publisher, handled, refuseOnce);
}

/** `refuseOnce` names the state from which the mux refuses the events. */
function deliver(
  events: readonly object[],
  publisher: Publisher | undefined,
  scope: Publisher | undefined,
  handled: ReadonlySet<object> | undefined,
  refuseOnce: 'closed' | 'fullyClosed',
): Promise<void> {
  const mux = findInternals(publisher);
  // The usual case needs one scope and one promise for all the events. A subclass or a spy must still see each call.
  if (mux && !mux[refuseOnce] && publisher?.publishAsync === plainPublishAsync)
    return runInScope(scope, () => mux.deliverAll(events, (error, event) => report(error, event, publisher)));
  const take = findTakeCommitted(publisher);
  // `close` itself stops a source and flushes a batch, so it has to accept what they commit while it waits.
  if (take) return take(events, (next, inner = next) => deliver(events, next, inner, handled, 'fullyClosed'));
  const target = findTargetMux(publisher);
  return publishEach(events, publisher, scope, handled, target?.[refuseOnce] ? undefined : target);
}

async function publishEach(
  events: readonly object[],
  publisher: Publisher | undefined,
  scope: Publisher | undefined,
  handled: ReadonlySet<object> | undefined,
  mux: MuxInternals | undefined,
): Promise<void> {
  mux?.beginWork();
  for (const event of events) {
    const send = (): Promise<void> =>
      runInScope(scope, () =>
        publisher ? publishTo(publisher, event, ISOLATED) : publishAsync(event, ISOLATED),
      );
    try {
      await (mux ? mux.continueWork(event, send) : send());
    } catch (error) {
      const needsNoPublisher = handled?.has(event) && codeOf(error) === 'TYPEMUX_NO_PUBLISHER';
      if (!needsNoPublisher) report(error, event, publisher);
    }
  }
  mux?.endWork();
}

function report(error: unknown, event: object, publisher: Publisher | undefined): void {
  const mux = findInternals(publisher);
  if (mux) mux.reportFailure(error, event, 'unitOfWork');
  else printFailure(`${classNameOf(event)} was committed, but its delivery failed`, error);
}
