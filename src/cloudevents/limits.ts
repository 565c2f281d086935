import { CloudEventError } from './cloud-event-error.js';

export interface Limits {
  /** The size of one event as JSON, or of its body in binary mode. The default is 1 MiB. */
  maxEventBytes: number;
  /** How many events a batch may hold. The default is 1,000. */
  maxBatchLength: number;
  /** The size of a batch. The default is 16 MiB. */
  maxBatchBytes: number;
  /** How deeply objects and arrays may nest in an event's data. The default is 64. */
  maxDepth: number;
}

export const DEFAULT_LIMITS: Limits = {
  maxEventBytes: 2 ** 20,
  maxBatchLength: 1000,
  maxBatchBytes: 2 ** 24,
  maxDepth: 64,
};

const MEASURES: Record<keyof Limits, string> = {
  maxEventBytes: 'bytes in an event',
  maxBatchLength: 'events in a batch',
  maxBatchBytes: 'bytes in a batch',
  maxDepth: "levels of nesting in an event's data (a cycle never ends)",
};

export function checkLimit(amount: number, limits: Limits, limit: keyof Limits): void {
  if (amount <= limits[limit]) return;
  throw new CloudEventError(
    'TYPEMUX_TOO_LARGE',
    `There are more than ${limits[limit]} ${MEASURES[limit]}. Send less, or raise the registry's ${limit}.`,
    { attribute: limit === 'maxDepth' ? 'data' : undefined },
  );
}
