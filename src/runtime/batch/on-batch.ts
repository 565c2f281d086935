import { eventClassList, type EventClasses, type EventOf } from '../../event.js';
import {
  checkBoolean,
  checkDuration,
  checkFunction,
  checkOptions,
  checkPositiveInteger,
} from '../../internal/arguments.js';
import { DEFERS } from '../../internal/process-state.js';
import { withName } from '../../internal/with-name.js';
import { internalsOf, type TypeMux } from '../../mux/index.js';
import { SubscriptionHandle, type Subscription } from '../../subscription.js';
import { Batch, MAX_PENDING_EVENTS, type BatchHandler } from './batch.js';

/**
 * When `onBatch` calls its handler: at whichever limit is reached first.
 *
 * @example
 * const debounced: BatchOptions = { quietMs: 300, maxWaitMs: 5000 };
 */
export interface BatchOptions {
  /** After this long with no new event. The default is `maxWaitMs` if that is given, or else 0. */
  quietMs?: number | undefined;
  /** This long after the first waiting event. */
  maxWaitMs?: number | undefined;
  /** Once this many events wait. No call gets more. */
  maxSize?: number | undefined;
  /** A new event aborts the running call, whose events are carried into the next. */
  restart?: boolean | undefined;
}

/**
 * Collects events and hands them over together: debounce, throttle and batch in one. Calls never overlap.
 * `drain`, `close` and unsubscribing hand over what is waiting.
 *
 * @example
 * onBatch(mux, OrderPlaced, (events) => console.log(events.length), { quietMs: 100, maxSize: 500 });
 */
export function onBatch<T extends EventClasses>(
  mux: TypeMux,
  type: T,
  handler: BatchHandler<EventOf<T>>,
  options: BatchOptions = {},
): Subscription {
  const internals = internalsOf(mux, 'onBatch');
  const types = eventClassList(type, 'onBatch');
  checkFunction(handler, 'onBatch', 'the handler');
  checkOptions(options, ['quietMs', 'maxWaitMs', 'maxSize', 'restart'], 'onBatch');
  const {
    maxWaitMs = Infinity,
    quietMs = options.maxWaitMs ?? 0,
    maxSize = MAX_PENDING_EVENTS,
    restart = false,
  } = options;
  checkDuration(maxWaitMs, 'onBatch', 'maxWaitMs');
  checkDuration(quietMs, 'onBatch', 'quietMs');
  checkPositiveInteger(maxSize, 'onBatch', 'maxSize');
  checkBoolean(restart, 'onBatch', 'restart');
  internals.checkOpen('onBatch');

  const batch = new Batch(mux, internals, handler as BatchHandler<object>, {
    quietMs,
    maxWaitMs,
    maxSize,
    restart,
  });
  const subscription = mux.on(
    types,
    Object.assign(
      withName(batch.name, (event: object) => batch.add(event)),
      { [DEFERS]: true },
    ),
  );
  const leave = (): void => {
    subscription.unsubscribe();
    detach();
    batch.flush();
  };
  const detach = internals.addLifecycleHooks({ flush: () => batch.flush(), closed: leave });
  return new SubscriptionHandle(leave);
}
