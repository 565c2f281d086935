import { codeOf } from '../internal/code-of.js';
import { classNameOf } from '../internal/describe.js';
import { printFailure } from '../internal/print-failure.js';
import { findInternals, findTargetMux, TypeMux } from '../mux/index.js';
import type { Publisher, PublishOptions } from '../publisher.js';
import { publishAsync, runInScope } from '../scope.js';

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
): Promise<void> {
  const mux = findInternals(publisher);
  // The usual case needs one scope and one promise for all the events. A subclass or a spy must still see each call.
  if (!mux || mux.closed || publisher?.publishAsync !== plainPublishAsync)
    return publishEach(events, publisher, handled);
  return runInScope(publisher, () =>
    mux.deliverAll(events, (error, event) => report(error, event, publisher)),
  );
}

async function publishEach(
  events: readonly object[],
  publisher: Publisher | undefined,
  handled: ReadonlySet<object> | undefined,
): Promise<void> {
  const target = findTargetMux(publisher);
  const mux = target?.closed ? undefined : target;
  mux?.beginWork();
  for (const event of events) {
    const send = (): Promise<void> => runInScope(publisher, () => publishAsync(event, ISOLATED));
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
