import { inspect } from 'node:util';
import { className, eventName } from '../internal/describe.js';
import { isOfClass, type EventClass } from '../event.js';

const MOST_LISTED = 20;

/** The part of a test's failure message that tells what was recorded, when `expected` was looked for. */
export function describeRecorded(events: readonly object[], expected: readonly EventClass[]): string {
  if (events.length === 0)
    return 'Nothing was recorded. Did the code run inside withPublisher(recorder, ...)?';
  const lines = events.slice(0, MOST_LISTED).map((event, i) => `  ${i + 1}. ${oneLine(event)}`);
  if (events.length > MOST_LISTED) lines.push(`  ... and ${events.length - MOST_LISTED} more`);
  for (const type of new Set(expected)) {
    if (!events.some((event) => eventName(event) === className(type) && !isOfClass(event, type))) continue;
    lines.push(
      `Another class is also named ${className(type)}, and events of that one were recorded. ` +
        'Its module may be loaded twice: through two paths, or after jest.resetModules().',
    );
  }
  return ['Recorded:', ...lines].join('\n');
}

function oneLine(event: object): string {
  const text = inspect(event, { breakLength: Infinity, compact: true, depth: 3, maxStringLength: 200 });
  // An Error would bring its stack.
  return text.split('\n', 1).join('');
}
