import { describe } from '../../internal/describe.js';
import { invalid } from '../cloud-event-error.js';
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

/** Attributes that are not the spec's own, but that typemux reads. Other producers may use these names freely. */
const KNOWN_EXTENSIONS = [
  'dataversion',
  'datadates',
  'datavalues',
  'correlationid',
  'causationid',
  'traceparent',
  'tracestate',
];
const RESERVED = new Set([
  'specversion',
  'id',
  'source',
  'type',
  'time',
  'subject',
  'dataschema',
  'datacontenttype',
  'data',
  ...KNOWN_EXTENSIONS,
]);

export const EXTENSION_NAME_RULE =
  'A name has only lower-case letters and digits, and is not that of an attribute which typemux writes.';

/** Whether users may write an extension of this name. */
export function isExtensionName(name: unknown): boolean {
  return (
    typeof name === 'string' && /^[a-z0-9]+$/.test(name) && !RESERVED.has(name) && name !== 'partitionkey'
  );
}

export const EXTENSION_VALUE_RULE = 'a string with no control characters, a boolean or a 32-bit integer';

export function isExtensionValue(value: unknown): value is string | number | boolean {
  if (typeof value === 'number') return (value | 0) === value;
  return typeof value === 'boolean' || value === '' || isAttributeText(value);
}

/** The spec's own attributes must be valid. An extension that breaks the spec is repaired or left out. */
export function readAttributes(raw: object): Attributes {
  const given = new Map<string, unknown>(Object.entries(raw).filter(([, value]) => value !== null));
  const optional = (name: string): string | undefined => {
    const value = given.get(name);
    if (value === undefined || value === '') return undefined;
    if (isAttributeText(value)) return value;
    throw invalid(name, `must be a non-empty string with no control characters, but is ${describe(value)}.`);
  };
  const required = (name: string): string => {
    const value = optional(name);
    if (value === undefined)
      throw invalid(name, 'is missing. Every event needs specversion, id, source and type.');
    return value;
  };
  const extension = (name: string): string | undefined =>
    String(toExtensionValue(given.get(name)) ?? '') || undefined;

  const specversion = required('specversion');
  if (specversion !== '1.0') throw invalid('specversion', `must be "1.0", but is ${describe(specversion)}.`);
  const id = required('id');
  const envelope = {
    id,
    source: required('source'),
    type: required('type'),
    time: checkTime(optional('time')),
    subject: optional('subject'),
    dataschema: optional('dataschema'),
    correlationId: extension('correlationid') ?? id,
    causationId: extension('causationid'),
    traceparent: extension('traceparent'),
    tracestate: extension('tracestate'),
    extensions: readExtensions(given),
  };
  // In binary mode every attribute comes as a string. Anything but a whole number is another producer's own use.
  const version = extension('dataversion') ?? '';
  return {
    envelope,
    contentType: optional('datacontenttype'),
    version: /^[1-9]\d{0,8}$/.test(version) ? Number(version) : 1,
    datePaths: optional('datadates'),
    valuePaths: optional('datavalues'),
  };
}

/** The spec's String type has no control characters, lone surrogates or noncharacters. */
export function isAttributeText(value: unknown): value is string {
  return (
    typeof value === 'string' && value !== '' && !/[\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/u.test(value)
  );
}

function checkTime(time: string | undefined): string | undefined {
  if (time === undefined) return undefined;
  const checked = readTimestamp(time);
  if (checked !== undefined) return checked;
  throw invalid('time', `must be an RFC 3339 time such as "2030-01-31T09:30:00Z", but is ${describe(time)}.`);
}

function readExtensions(given: ReadonlyMap<string, unknown>): Envelope['extensions'] {
  const extensions = new Map<string, string | number | boolean>();
  for (const [written, raw] of given) {
    const name = written.toLowerCase().replace(/[^a-z0-9]/g, '');
    const isFree =
      name !== '' && !RESERVED.has(name) && (name === written || !(given.has(name) || extensions.has(name)));
    const value = isFree ? toExtensionValue(raw) : undefined;
    if (value !== undefined) extensions.set(name, value);
  }
  return Object.fromEntries(extensions);
}

/** The spec allows booleans, 32-bit integers and strings. Anything else becomes its JSON text. */
function toExtensionValue(value: unknown): string | number | boolean | undefined {
  if (value === undefined || isExtensionValue(value)) return value;
  const text =
    typeof value === 'bigint'
      ? String(value)
      : JSON.stringify(value, (_, item: unknown) => (typeof item === 'bigint' ? String(item) : item));
  return isAttributeText(text) ? text : undefined;
}
