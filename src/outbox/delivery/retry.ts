import type { Outcome } from './job.js';

export interface RetryState {
  readonly retriesLeft: number;
  /** Those since the job was stored, or last retried by an operator. */
  readonly retriesUsed: number;
  readonly delaySeconds: number;
  readonly maxDelaySeconds: number;
}

/** The seconds until a failed job is tried again, or `undefined` if it is now a dead letter. `jitter` is from 0 to 1. */
export function retryDelay(
  { status }: Extract<Outcome, { status: 'failed' | 'deadletter' }>,
  { retriesLeft, retriesUsed, delaySeconds, maxDelaySeconds }: RetryState,
  jitter: number,
): number | undefined {
  if (status === 'deadletter' || retriesLeft <= 0) return undefined;
  // After 1,024 retries the factor is infinite, and its product with 0 is not a number.
  return delaySeconds && Math.min(delaySeconds * 2 ** retriesUsed * (1 + jitter), maxDelaySeconds);
}
