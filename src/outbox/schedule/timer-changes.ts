import { envelopes, type ContextValues, type EventRegistry } from '../../cloudevents/internals.js';
import { className } from '../../internal/describe.js';
import type { ScheduleChange } from '../../schedule-change.js';
import { nextJobId, withPartitionKey } from '../pg-boss/job-format.js';
import { timerIdOf, toTimerData } from '../pg-boss/timers/format.js';
import type { TimerChange } from '../storage.js';

/** The id of the timer that a change of a registered class replaces or cancels. With no key, there is none. */
export function timerIdFor({ type, key }: ScheduleChange, registry: EventRegistry): string | undefined {
  return key === undefined ? undefined : timerIdOf(registry.typeOfClass(type)?.name ?? '', key);
}

/** Whatever could keep the event from its groups fails here, and not when it is due. */
export function toTimerChange(
  change: ScheduleChange,
  context: ContextValues,
  registry: EventRegistry,
  orderKeyOf: (event: object) => string | undefined,
): TimerChange {
  const revision = nextJobId();
  const id = timerIdFor(change, registry) ?? revision;
  if (!change.scheduled) return { id, revision };
  const { event, at, delaySeconds } = change.scheduled;
  if (envelopes.received.has(event) && registry.typeOf(event)?.ownEnvelope(event)?.id !== undefined) {
    throw new TypeError(
      `schedule() got a ${className(change.type)} that was delivered before. Its envelope function gives it the same id ` +
        'again, so an inbox would skip it. Schedule a new instance.',
    );
  }
  // Each call has an envelope of its own. So an inbox does not skip the event that a handler schedules again.
  const encoded = registry.encodeAsText(event, context, change);
  const orderKey = orderKeyOf(event);
  if (orderKey !== undefined) withPartitionKey(encoded.text, orderKey, registry.limits);
  const data = toTimerData({ ...encoded, context, key: change.key, orderKey });
  return { id, revision, data, atMs: at?.getTime(), delaySeconds };
}
