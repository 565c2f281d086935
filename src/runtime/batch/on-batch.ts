import { eventClassList, type EventClasses, type EventOf } from '../../event.js';
import { onAbort } from '../../internal/abort.js';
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
import { splitTarget, type EventLoop } from '../event-loop/event-loop.js';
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
  /** Unsubscribes on abort. */
  signal?: AbortSignal | undefined;
}

/**
 * Collects events and hands them over together: debounce, throttle and batch in one. Calls never overlap.
 * `drain`, `close` and unsubscribing hand over what is waiting. Given an event loop, the handler publishes to it.
 *
 * @example
 * onBatch(mux, OrderPlaced, (events) => console.log(events.length), { quietMs: 100, maxSize: 500 });
 */
export function onBatch<T extends EventClasses>(
  target: TypeMux | EventLoop,
  type: T,
  handler: BatchHandler<EventOf<T>>,
  options: BatchOptions = {},
): Subscription {
  const { mux, loop } = splitTarget(target);
  const internals = internalsOf(mux, 'onBatch');
  const types = eventClassList(type, 'onBatch');
  checkFunction(handler, 'onBatch', 'the handler');
  checkOptions(options, ['quietMs', 'maxWaitMs', 'maxSize', 'restart', 'signal'], 'onBatch');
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

  const batch = new Batch(loop ?? internals.scope ?? mux, internals, handler as BatchHandler<object>, {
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
    removeAbortListener?.();
    batch.flush();
  };
  const detach = internals.addLifecycleHooks({ flush: () => batch.flush(), closed: leave });
  const removeAbortListener = onAbort(options.signal, leave);
  if (options.signal?.aborted) leave();
  return new SubscriptionHandle(leave);
}
