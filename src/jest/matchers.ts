import { checkEventClass, isOfClass, type EventClass } from '../event.js';
import { invalidArgument } from '../internal/arguments.js';
import { className } from '../internal/describe.js';
import { describeRecorded } from '../recorder/describe-recorded.js';
import type { Recorder } from '../recorder/recorder.js';
import { compareFields, describeFields } from './compare-fields.js';
import type { MatcherContext } from './match.js';

interface Verdict {
  pass: boolean;
  message: () => string;
}

/**
 * The matchers, for a runner's `expect.extend`. Under Jest, importing this module has already added them.
 *
 * @example
 * import { expect } from 'vitest';
 * expect.extend(matchers);
 */
export const matchers = {
  toHavePublished(this: unknown, received: unknown, type: EventClass, fields: object = {}): Verdict {
    const context = this as MatcherContext;
    const events = eventsOf(received, 'toHavePublished');
    checkEventClass(type, 'toHavePublished');
    if (typeof fields !== 'object' || !(fields as unknown))
      throw invalidArgument('toHavePublished', 'an object of fields', fields);
    const [nearest] = events
      .flatMap((event, i) =>
        isOfClass(event, type) ? { position: i + 1, ...compareFields(context, event, fields) } : [],
      )
      .sort((a, b) => a.mismatches - b.mismatches);
    const pass = nearest?.mismatches === 0;
    const expected = className(type) + describeFields(context, fields);
    return verdict(pass, events, [type], () => {
      if (pass) return `Expected no ${expected}, but event ${nearest.position} matches.`;
      if (!nearest) return `Expected ${expected}, but no event of that class was published.`;
      return `Expected ${expected}. The nearest is event ${nearest.position}:\n\n${nearest.diff()}`;
    });
  },

  toHavePublishedTimes(received: unknown, type: EventClass, times: number): Verdict {
    const events = eventsOf(received, 'toHavePublishedTimes');
    checkEventClass(type, 'toHavePublishedTimes');
    if (!Number.isInteger(times) || times < 0)
      throw invalidArgument('toHavePublishedTimes', 'a count of 0 or more', times);
    const count = events.filter((event) => isOfClass(event, type)).length;
    const pass = count === times;
    return verdict(pass, events, [type], () => {
      return `Expected ${pass ? 'other than ' : ''}${times} of ${className(type)}, but found ${count}.`;
    });
  },

  toHavePublishedInOrder(received: unknown, ...types: EventClass[]): Verdict {
    const events = eventsOf(received, 'toHavePublishedInOrder');
    if (types.length === 0)
      throw invalidArgument('toHavePublishedInOrder', 'at least one event class', undefined);
    for (const type of types) checkEventClass(type, 'toHavePublishedInOrder');
    const positions: number[] = [];
    events.forEach((event, i) => {
      const wanted = types[positions.length];
      if (wanted && isOfClass(event, wanted)) positions.push(i + 1);
    });
    const missing = types[positions.length];
    const order = types.map(className).join(', then ');
    return verdict(!missing, events, types, () => {
      if (!missing) return `Expected not ${order}, but events ${positions.join(', ')} are in that order.`;
      const after = positions.length > 0 ? ` after event ${String(positions.at(-1))}` : '';
      return `Expected ${order}, but no ${className(missing)} came${after}.`;
    });
  },

  toHavePublishedNothing(received: unknown, ...unexpected: unknown[]): Verdict {
    const events = eventsOf(received, 'toHavePublishedNothing');
    if (unexpected.length > 0) {
      throw invalidArgument(
        'toHavePublishedNothing',
        'no argument',
        unexpected[0],
        'For one class, use .not.toHavePublished().',
      );
    }
    const pass = events.length === 0;
    return verdict(pass, events, [], () =>
      pass ? 'Expected some event.' : `Expected no events, but found ${events.length}.`,
    );
  },
};

// Misuse throws, since a verdict of false would pass under `.not`.
function eventsOf(received: unknown, matcher: string): readonly object[] {
  const recorder = received as Partial<Recorder> | null | undefined;
  if (typeof recorder?.ofType === 'function' && recorder.events) return recorder.events;
  throw invalidArgument(
    matcher,
    'a Recorder in expect(...)',
    received,
    'To watch a mux, use Recorder.attach(mux).',
  );
}

function verdict(
  pass: boolean,
  events: readonly object[],
  types: EventClass[],
  problem: () => string,
): Verdict {
  return { pass, message: () => `${problem()}\n\n${describeRecorded(events, types)}` };
}
