import { describe } from '../internal/describe.js';
import { invalid } from './cloud-event-error.js';
import type { Envelope } from './envelope.js';
import { readTimestamp } from './timestamp.js';

/**
 * An event in the JSON format of CloudEvents 1.0.
 *
 * @example
 * const stored: CloudEvent = registry.encode(new OrderPlaced('42'));
 */
export interface CloudEvent {
  specversion: '1.0';
  id: string;
  source: string;
  type: string;
  time?: string;
  datacontenttype: string;
  dataversion: number;
  data: unknown;
  [extension: string]: unknown;
}

/** The attributes of a received event, checked. */
export interface Attributes {
  readonly envelope: Envelope & { type: string };
  readonly contentType: string | undefined;
  readonly version: number;
  readonly datePaths: string | undefined;
  readonly valuePaths: string | undefined;
}

/** Absent ones are `undefined`, which JSON leaves out. */
export function writeAttributes(
  envelope: Envelope,
  version: number,
  paths: Pick<Attributes, 'datePaths' | 'valuePaths'>,
): object {
  const { id, source, type, time, subject, dataschema, traceparent, tracestate } = envelope;
  return {
    specversion: '1.0',
    id,
    source,
    type,
    time,
    subject,
    dataschema,
    datacontenttype: 'application/json',
    dataversion: version,
    datadates: paths.datePaths,
    datavalues: paths.valuePaths,
    correlationid: envelope.correlationId,
    causationid: envelope.causationId,
    traceparent,
    tracestate,
    ...envelope.extensions,
  };
}

export function readAttributes(attributes: object): Attributes {
  const remaining = new Map<string, unknown>();
  for (const name of Object.keys(attributes)) {
    const value: unknown = Reflect.get(attributes, name);
    if (value !== null) remaining.set(name, value);
  }
  const optional = (name: string): string | undefined => {
    const value = remaining.get(name);
    remaining.delete(name);
    if (value === undefined || isAttributeText(value)) return value;
    throw invalid(name, `must be a non-empty string with no control characters, but is ${describe(value)}.`);
  };
  const required = (name: string): string => {
    const value = optional(name);
    if (value === undefined)
      throw invalid(name, 'is missing. Every event needs specversion, id, source and type.');
    return value;
  };

  const specversion = required('specversion');
  if (specversion !== '1.0') throw invalid('specversion', `must be "1.0", but is ${describe(specversion)}.`);
  const id = required('id');
  const version = readVersion(remaining.get('dataversion') ?? 1);
  remaining.delete('dataversion');
  // Tracing libraries write an empty one where there is no state.
  if (remaining.get('tracestate') === '') remaining.delete('tracestate');
  const contentType = optional('datacontenttype');
  const datePaths = optional('datadates');
  const valuePaths = optional('datavalues');
  const envelope = {
    id,
    source: required('source'),
    type: required('type'),
    time: checkTime(optional('time')),
    subject: optional('subject'),
    dataschema: optional('dataschema'),
    correlationId: optional('correlationid') ?? id,
    causationId: optional('causationid'),
    traceparent: optional('traceparent'),
    tracestate: optional('tracestate'),
    extensions: Object.fromEntries(
      [...remaining].map(([name, value]) => [name, checkExtension(name, value)]),
    ),
  };
  return { envelope, contentType, version, datePaths, valuePaths };
}

/** The spec's String type has no control characters, lone surrogates or noncharacters. */
export function isAttributeText(value: unknown): value is string {
  return (
    typeof value === 'string' && value !== '' && !/[\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/u.test(value)
  );
}

function readVersion(value: unknown): number {
  // In binary mode every attribute comes as a string.
  if ((typeof value === 'number' || typeof value === 'string') && /^[1-9]\d{0,8}$/.test(String(value)))
    return Number(value);
  throw invalid('dataversion', `must be a whole number from 1, but is ${describe(value)}.`);
}

function checkTime(time: string | undefined): string | undefined {
  if (time === undefined) return undefined;
  const checked = readTimestamp(time);
  if (checked !== undefined) return checked;
  throw invalid('time', `must be an RFC 3339 time such as "2030-01-31T09:30:00Z", but is ${describe(time)}.`);
}

function checkExtension(name: string, value: unknown): string | number | boolean {
  if (!/^[a-z0-9]+$/.test(name)) throw invalid(name, 'is no attribute name. Use a to z and 0 to 9 only.');
  if (typeof value === 'boolean' || value === '' || isAttributeText(value)) return value;
  if (typeof value === 'number' && (value | 0) === value) return value;
  throw invalid(
    name,
    `must be a boolean, a 32-bit integer or a string with no control characters, but is ${describe(value)}.`,
  );
}
