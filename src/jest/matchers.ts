import { checkEventClass, isOfClass, type EventClass } from '../event.js';
import { invalidArgument } from '../internal/arguments.js';
import { isDifferent, isObject } from '../internal/comparison/compare.js';
import { kindOf } from '../internal/comparison/state-of.js';
import { className } from '../internal/describe.js';
import { isThenable } from '../internal/thenable.js';
import { describeEvents, describeRecorded, describeUnscheduled } from '../recorder/describe-recorded.js';
import type { Recorder } from '../recorder/recorder.js';
import { toScheduleKey } from '../schedule-change.js';
import { isAsymmetric } from './asymmetric.js';
import { compareFields, describeFields, type Comparison } from './compare-fields.js';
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
  toHavePublished(
    this: unknown,
    received: unknown,
    type: EventClass,
    fields: object = {},
    ...unexpected: unknown[]
  ): Verdict {
    const recorder = recorderOf(received, 'toHavePublished');
    checkEventClass(type, 'toHavePublished');
    checkFields(fields, type, unexpected, 'toHavePublished');
    const { pass, problem } = findEvent(
      this as MatcherContext,
      recorder.events,
      type,
      fields,
      'toHavePublished',
    );
    return verdict(pass, recorder, [type], problem);
  },

  toHavePublishedTimes(
    this: unknown,
    received: unknown,
    type: EventClass,
    times: number,
    fields: object = {},
    ...unexpected: unknown[]
  ): Verdict {
    // With no fields, it may be called without a runner.
    const context = Object(this) as MatcherContext;
    const recorder = recorderOf(received, 'toHavePublishedTimes');
    const { events } = recorder;
    checkEventClass(type, 'toHavePublishedTimes');
    if (!Number.isInteger(times) || times < 0)
      throw invalidArgument('toHavePublishedTimes', 'a count of 0 or more', times);
    checkFields(fields, type, unexpected, 'toHavePublishedTimes');
    const candidates = compareEach(context, events, type, fields);
    const least = candidates.filter(({ outcome }) => !outcome).length;
    const most = candidates.filter(({ outcome }) => !isDifferent(outcome)).length;
    const pass = least <= times && times <= most;
    if (pass) throwIfInDoubt(candidates, 'toHavePublishedTimes');
    return verdict(pass, recorder, [type], () => {
      const expected = `${times} of ${className(type)}${describeFields(context, fields)}`;
      const found = least === most ? least : `${least} to ${most}`;
      return `Expected ${pass ? 'other than ' : ''}${expected}, but found ${found}.`;
    });
  },

  toHavePublishedInOrder(received: unknown, ...types: EventClass[]): Verdict {
    const recorder = recorderOf(received, 'toHavePublishedInOrder');
    const { events } = recorder;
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
    return verdict(!missing, recorder, types, () => {
      if (!missing) return `Expected not ${order}, but events ${positions.join(', ')} are in that order.`;
      const after = positions.length > 0 ? ` after event ${String(positions.at(-1))}` : '';
      return `Expected ${order}, but no ${className(missing)} came${after}.`;
    });
  },

  toHavePublishedNothing(received: unknown, ...unexpected: unknown[]): Verdict {
    const recorder = recorderOf(received, 'toHavePublishedNothing');
    const { events } = recorder;
    if (unexpected.length > 0) {
      throw invalidArgument(
        'toHavePublishedNothing',
        'no argument',
        unexpected[0],
        'For one class, use .not.toHavePublished().',
      );
    }
    const pass = events.length === 0;
    return verdict(pass, recorder, [], () =>
      pass ? 'Expected some event.' : `Expected no events, but found ${events.length}.`,
    );
  },

  toHaveScheduled(
    this: unknown,
    received: unknown,
    type: EventClass,
    fields: object = {},
    ...unexpected: unknown[]
  ): Verdict {
    const events = recorderOf(received, 'toHaveScheduled').scheduled.map(({ event }) => event);
    checkEventClass(type, 'toHaveScheduled');
    checkFields(fields, type, unexpected, 'toHaveScheduled');
    const { pass, problem } = findEvent(this as MatcherContext, events, type, fields, 'toHaveScheduled');
    return { pass, message: () => `${problem()}\n\n${describeEvents(events, [type], 'Scheduled')}` };
  },

  toHaveUnscheduled(
    received: unknown,
    type: EventClass,
    key: string | number,
    ...unexpected: unknown[]
  ): Verdict {
    const { unscheduled } = recorderOf(received, 'toHaveUnscheduled');
    checkEventClass(type, 'toHaveUnscheduled');
    if (unexpected.length > 0)
      throw invalidArgument('toHaveUnscheduled', 'no argument after the key', unexpected[0]);
    const wanted = toScheduleKey(key, 'toHaveUnscheduled');
    const pass = unscheduled.some((call) => call.type === type && call.key === wanted);
    const expected = `${pass ? 'no ' : ''}unschedule(${className(type)}, ${JSON.stringify(wanted)})`;
    return { pass, message: () => `Expected ${expected}.\n\n${describeUnscheduled(unscheduled)}` };
  },
};

function findEvent(
  context: MatcherContext,
  events: readonly object[],
  type: EventClass,
  fields: object,
  matcher: 'toHavePublished' | 'toHaveScheduled',
): { pass: boolean; problem: () => string } {
  const done = matcher === 'toHavePublished' ? 'published' : 'scheduled';
  const candidates = compareEach(context, events, type, fields);
  const found = candidates.find(({ outcome }) => !outcome);
  if (!found) throwIfInDoubt(candidates, matcher);
  const problem = (): string => {
    const expected = className(type) + describeFields(context, fields);
    if (found) return `Expected no ${expected}, but event ${found.position} matches.`;
    const [nearest] = candidates
      .map((candidate) => ({ ...candidate, mismatches: candidate.countMismatches() }))
      .sort((a, b) => a.mismatches - b.mismatches);
    if (!nearest) return `Expected ${expected}, but no event of that class was ${done}.`;
    return `Expected ${expected}. The nearest is event ${nearest.position}:\n\n${nearest.diff()}`;
  };
  return { pass: !!found, problem };
}

// Misuse throws, since a verdict of false would pass under `.not`.
function recorderOf(received: unknown, matcher: string): Recorder {
  const recorder = received as Partial<Recorder> | null | undefined;
  if (typeof recorder?.ofType === 'function' && recorder.events) return recorder as Recorder;
  throw invalidArgument(
    matcher,
    'a Recorder in expect(...)',
    received,
    'To watch a mux, use Recorder.attach(mux).',
  );
}

function checkFields(fields: unknown, type: EventClass, unexpected: unknown[], matcher: string): void {
  const canHaveFields = (value: object): boolean =>
    isAsymmetric(value) ||
    isOfClass(value, type) ||
    (!isThenable(value) && (kindOf(value).builtIn ?? 'Error') === 'Error');
  if (!isObject(fields) || !canHaveFields(fields)) {
    const hint = isThenable(fields) ? 'Await it first.' : "Write them as in { orderId: '42' }.";
    throw invalidArgument(matcher, 'an object of fields', fields, hint);
  }
  if (unexpected.length > 0)
    throw invalidArgument(
      matcher,
      'no argument after the fields',
      unexpected[0],
      'Use one call for each check.',
    );
}

type Candidate = Comparison & { position: number };

function compareEach(
  context: MatcherContext,
  events: readonly object[],
  type: EventClass,
  fields: object,
): Candidate[] {
  return events.flatMap((event, i) =>
    isOfClass(event, type) ? { position: i + 1, ...compareFields(context, event, fields) } : [],
  );
}

function throwIfInDoubt(candidates: readonly Candidate[], matcher: string): void {
  for (const { position, outcome } of candidates) {
    if (outcome?.doubt === undefined) continue;
    const where = outcome.path && ` at event${outcome.path}`;
    throw new TypeError(
      `${matcher}() cannot tell whether event ${position} matches${where}. ${outcome.doubt}`,
    );
  }
}

function verdict(
  pass: boolean,
  { events, scheduled }: Recorder,
  types: EventClass[],
  problem: () => string,
): Verdict {
  return { pass, message: () => `${problem()}\n\n${describeRecorded({ events, scheduled }, types)}` };
}
