import type { EventContext } from '../../cloudevents/internals.js';
import type { MuxInternals } from '../../mux/index.js';
import type { Publisher } from '../../publisher.js';
import { deliverCommitted } from '../../unit-of-work/internals.js';
import type { BusPublication } from './publication.js';

/** Delivers committed events in order, each with its context. It never rejects. */
export function deliverInContext(
  publications: readonly BusPublication[],
  to: Publisher | undefined,
  mux: MuxInternals,
  context: EventContext | undefined,
): Promise<void> {
  if (endOfRun(publications, 0) < publications.length) return deliverRuns(publications, to, mux, context);
  const first = publications[0] as BusPublication;
  const events = publications.map(({ event }) => event);
  const deliver =
    first.deliver ?? ((): Promise<void> => deliverCommitted(events, to, undefined, 'fullyClosed'));
  try {
    return context ? context.run(first.context, deliver) : deliver();
  } catch (error) {
    for (const event of events) mux.reportFailure(error, event, 'context');
    return Promise.resolve();
  }
}

async function deliverRuns(
  publications: readonly BusPublication[],
  to: Publisher | undefined,
  mux: MuxInternals,
  context: EventContext | undefined,
): Promise<void> {
  mux.beginWork();
  for (let start = 0, end; start < publications.length; start = end) {
    end = endOfRun(publications, start);
    await deliverInContext(publications.slice(start, end), to, mux, context);
  }
  mux.endWork();
}

/** A run is a series of events with the same context. It goes out in one call. */
function endOfRun(publications: readonly BusPublication[], start: number): number {
  const { context, deliver } = publications[start] as BusPublication;
  let end = start + 1;
  while (!deliver && publications[end]?.context === context) end++;
  return end;
}
