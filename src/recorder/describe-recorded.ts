import { inspect } from 'node:util';
import { isOfClass, type EventClass } from '../event.js';
import { className, classNameOf } from '../internal/describe.js';
import type { Notices } from '../mux/index.js';

const MAX_LISTED_EVENTS = 20;

/** A recorder of an earlier version has no `scheduled`. */
interface Recorded {
  readonly events: readonly object[];
  readonly scheduled?: readonly { readonly event: object }[];
}

/** The part of a test's failure message that lists the published events. */
export function describeRecorded(
  { events, scheduled = [] }: Recorded,
  expected: readonly EventClass[],
): string {
  const listing = describeEvents(events, expected, 'Recorded');
  const type = expected.find((each) => scheduled.some(({ event }) => isOfClass(event, each)));
  if (!type) return listing;
  const hint = `${className(type)} was scheduled, which is no publish. See recorder.scheduled and toHaveScheduled().`;
  return events.length > 0 ? `${hint}\n${listing}` : hint;
}

export function describeEvents(
  events: readonly object[],
  expected: readonly EventClass[],
  as: 'Recorded' | 'Scheduled',
): string {
  if (events.length === 0)
    return `Nothing was ${as.toLowerCase()}. Did the code run inside withPublisher(recorder, ...)?`;
  const lines = listed(events, (event, i) => `${i + 1}. ${oneLine(event)}`);
  for (const type of new Set(expected)) {
    if (!events.some((event) => classNameOf(event) === className(type) && !isOfClass(event, type))) continue;
    lines.push(
      `Another class is also named ${className(type)}, and events of that one were recorded. ` +
        'Its module may be loaded twice: through two paths, or after jest.resetModules().',
    );
  }
  return [`${as}:`, ...lines].join('\n');
}

/** The part that lists the calls of `unschedule`. */
export function describeUnscheduled(calls: readonly { type: EventClass; key: string }[]): string {
  if (calls.length === 0) return 'Nothing was unscheduled.';
  return [
    'Unscheduled:',
    ...listed(calls, ({ type, key }, i) => `${i + 1}. ${className(type)} ${oneLine(key)}`),
  ].join('\n');
}

/** The part that lists the handlers that failed, which is often why an event did not come. */
export function describeFailures(failures: readonly Notices['error'][]): string {
  if (failures.length === 0) return '';
  const lines = listed(
    failures,
    ({ error, event, handlerName }) => `${handlerName} failed on ${classNameOf(event)}: ${oneLine(error)}`,
  );
  return ['\nFailures:', ...lines].join('\n');
}

function listed<T>(items: readonly T[], lineOf: (item: T, i: number) => string): string[] {
  const lines = items.slice(0, MAX_LISTED_EVENTS).map((item, i) => `  ${lineOf(item, i)}`);
  if (items.length > MAX_LISTED_EVENTS) lines.push(`  ... and ${items.length - MAX_LISTED_EVENTS} more`);
  return lines;
}

function oneLine(value: unknown): string {
  const text = inspect(value, { breakLength: Infinity, compact: true, depth: 3, maxStringLength: 200 });
  // The first line only, because an Error is printed with its stack.
  return text.split('\n', 1).join('');
}
