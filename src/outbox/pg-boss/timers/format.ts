import type { ContextValues } from '../../../cloudevents/internals.js';
import { contextOfJob, digest, fromJobData, KEEP_FOREVER, toJobData } from '../job-format.js';

// How a scheduled event is stored: as a timer, which is a waiting pg-boss job that nobody fetches. All of this is in
// users' databases, and has to stay readable.

/** It lacks the prefix of the groups, so no release takes it for a group, or counts its jobs as a backlog. */
export const TIMER_QUEUE = 'typemux-scheduled';

/** pg-boss would take many waiting timers for a backlog, and warn. */
export const TIMER_QUEUE_OPTIONS = { policy: 'standard', ...KEEP_FOREVER, warningQueueSize: 2 ** 31 - 1 };

/** SQL that is true for the job of a timer. It fits an index of pg-boss, by `start_after`. */
export const IS_WAITING = `name = '${TIMER_QUEUE}' and state = 'created' and not blocked`;

/** SQL that is true for the job of a timer that is due. */
export const isDueSql = (schema: string): string => `${IS_WAITING} and start_after <= ${schema}.job_now()`;

export interface TimerData {
  readonly type: string;
  readonly text: string;
  readonly hasValues: boolean;
  readonly context: ContextValues;
  /** The key of `schedule`. */
  readonly key: string | undefined;
  /** The key by which ordered groups keep order. */
  readonly orderKey: string | undefined;
}

/** The same type and key always give the same job id, so the table's primary key allows only one such timer. */
export function timerIdOf(type: string, key: string): string {
  const hex = Buffer.from(digest(type, key), 'base64url').toString('hex', 0, 16);
  return hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

/** The keys are text inside the JSON, for the same reason as the event. */
export function toTimerData({ type, text, hasValues, context, key, orderKey }: TimerData): object {
  return { ...toJobData(text, hasValues, context), type, keys: JSON.stringify({ key, orderKey }) };
}

export function fromTimerData(data: unknown): TimerData {
  const text = fromJobData(data);
  const { type, format, keys } = data as { type: string; format: number; keys: string };
  return { type, text, hasValues: format === 2, context: contextOfJob(data), ...readKeys(keys) };
}

export function readKeys(keys: string | null): Pick<TimerData, 'key' | 'orderKey'> {
  const { key, orderKey } = JSON.parse(keys ?? '{}') as Partial<TimerData>;
  return { key, orderKey };
}
