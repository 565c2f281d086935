import type { ContextValues } from '../../cloudevents/internals.js';

/** One `publish` of an event, and how far the bus has come with it. */
export interface BusPublication {
  readonly event: object;
  readonly context: ContextValues;
  /** Whether `beforeCommit` has had it. */
  isSeen: boolean;
  isStored: boolean;
  /** The unit that has found that it cannot store the event. */
  refusedBy: object | undefined;
  /** Replaces the delivery after the commit. It never rejects. */
  deliver: (() => Promise<void>) | undefined;
}
