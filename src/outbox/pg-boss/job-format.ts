import { createHash, randomBytes } from 'node:crypto';
import {
  checkLimit,
  CloudEventError,
  isAttributeText,
  type ContextValues,
  type Limits,
} from '../../cloudevents/internals.js';
import { invalidArgument } from '../../internal/arguments.js';
import { jobIdState } from '../../internal/process-state.js';

// How an event is stored as a pg-boss job. All of this is in users' databases, and has to stay readable.

/** Starts the name of each queue and subscription, which keeps them apart from the application's own. */
export const PREFIX = 'typemux/';

export const ORDERED_POLICY = 'key_strict_fifo';

/** pg-boss would delete waiting jobs after 14 days and failed ones after 7. These are the maximum retention, and 0, which turns deletion off. */
export const KEEP_FOREVER = { retentionSeconds: 2 ** 31 - 1, deleteAfterSeconds: 0 };

export function queueOf(group: string, caller: string): string {
  if (typeof group === 'string' && /^[\w.-]{1,100}$/.test(group)) return PREFIX + group;
  throw invalidArgument(
    caller,
    'a group name of up to 100 letters, digits, dots, hyphens and underscores',
    group,
  );
}

/** The reverse of `queueOf`. */
export const groupNameOf = (queue: string): string => queue.slice(PREFIX.length);

/** The queue of a transport's sender or receiver. The second slash keeps it apart from every group that `consume` takes. */
export function transportQueueOf(kind: string, name: string, caller: string): string {
  return `${PREFIX}${kind}/${groupNameOf(queueOf(name, caller))}`;
}

export const isTransportQueue = (queue: string): boolean => queue.includes('/', PREFIX.length);

/** Like `queueOf`, for an operator, who may also name a transport's group. */
export function anyQueueOf(group: string, caller: string): string {
  const [, kind, name = ''] = /^([a-z-]+)\/(.*)$/.exec(group) ?? [];
  return kind ? transportQueueOf(kind, name, caller) : queueOf(group, caller);
}

/** The event is text inside the JSON, as PostgreSQL's JSON refuses U+0000 and lone surrogates. */
export function toJobData(
  text: string,
  hasValues: boolean,
  context: ContextValues = {},
  localGroups?: string,
): object {
  // A consumer that knows only format 1 would take values for plain data. It retries a format that it does not know.
  return {
    format: hasValues ? 2 : 1,
    event: text,
    ...(Object.keys(context).length > 0 && { context }),
    ...(localGroups && { localGroups }),
  };
}

/** The values to restore for a job. They are kept beside the event's text, all of which its sender may have forged. */
export function contextOfJob(data: unknown): ContextValues {
  return Object((Object(data) as { context?: unknown }).context) as ContextValues;
}

/** A sender's job names the local groups that got the same event. */
export function localGroupsOfJob(data: unknown): string | undefined {
  return (Object(data) as { localGroups?: string }).localGroups;
}

/** A group in such a list. The list leaves the service, so it holds short digests instead of names. */
export const groupTagOf = (queue: string): string => digest(queue).slice(0, 8);

/** Adds the ordering key to the text of a local event. A key that no attribute can hold travels as its digest. */
export function withPartitionKey(text: string, key: string, limits?: Limits): string {
  const value = key.length <= 256 && isAttributeText(key) ? key : digest(key);
  const keyed = `${text.slice(0, -1)},"partitionkey":${JSON.stringify(value)}}`;
  if (limits) checkLimit(Buffer.byteLength(keyed), limits, 'maxEventBytes');
  return keyed;
}

export function fromJobData(data: unknown): string {
  const { format, event } = (data ?? {}) as { format?: unknown; event?: unknown };
  if ((format === 1 || format === 2) && typeof event === 'string') return event;
  throw new CloudEventError(
    'TYPEMUX_UNKNOWN_VERSION',
    'The job is not in format 1 or 2 of the outbox. If a newer typemux wrote it, upgrade this consumer.',
  );
}

/** An attribute of a stored CloudEvent, or `undefined` if it has none that can be read. */
export function attributeOf(text: string, name: 'type' | 'partitionkey'): string | undefined {
  try {
    const value = (JSON.parse(text) as Record<string, unknown>)[name];
    return typeof value === 'string' || typeof value === 'number' ? String(value) : undefined;
  } catch {
    return undefined;
  }
}

export function isJobId(id: unknown): boolean {
  return typeof id === 'string' && /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i.test(id);
}

/** Ascending UUIDs, since pg-boss orders the jobs of one transaction by id. Time, a counter, then this process. */
export function nextJobId(): string {
  // Not at import, where Cloudflare Workers forbid random values.
  const ids = jobIdState(() => randomBytes(8).toString('hex').slice(1));
  if (Date.now() > ids.time || ++ids.count > 0xfff) {
    ids.time = Math.max(Date.now(), ids.time + 1);
    ids.count = 0;
  }
  const time = ids.time.toString(16).padStart(12, '0');
  const count = ids.count.toString(16).padStart(3, '0');
  return `${time.slice(0, 8)}-${time.slice(8)}-7${count}-8${ids.random.slice(0, 3)}-${ids.random.slice(3)}`;
}

/** A fixed-length hash for indexed columns, which accept neither long values nor every character. */
export function digest(...parts: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('base64url');
}
