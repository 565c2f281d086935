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
  /** Whether it has the extensions that typemux always writes. */
  readonly isFromTypemux: boolean;
}

export function writeAttributes(
  envelope: Envelope,
  { name, version }: { readonly name: string; readonly version: number },
  paths: Pick<Attributes, 'datePaths' | 'valuePaths'>,
): object {
  const { id, source, time, subject, dataschema, traceparent, tracestate } = envelope;
  const all: Members = {
    specversion: '1.0',
    id,
    source,
    type: name,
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
  };
  const present: Record<string, unknown> = {};
  for (const key of Object.keys(all)) if (all[key] !== undefined) present[key] = all[key];
  return Object.assign(present, envelope.extensions);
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

type Members = Readonly<Record<string, unknown>>;

/** The spec's own attributes must be valid. An extension that breaks the spec is repaired or left out. */
export function readAttributes(raw: Members): Attributes {
  const { given, extensions } = readExtensions(raw);
  const specversion = required('specversion', given.specversion);
  if (specversion !== '1.0') throw invalid('specversion', `must be "1.0", but is ${describe(specversion)}.`);
  const id = required('id', given.id);
  const correlationId = extensionText(given.correlationid);
  const envelope = {
    id,
    source: required('source', given.source),
    type: required('type', given.type),
    time: checkTime(optional('time', given.time)),
    subject: optional('subject', given.subject),
    dataschema: optional('dataschema', given.dataschema),
    correlationId: correlationId ?? id,
    causationId: extensionText(given.causationid),
    traceparent: extensionText(given.traceparent),
    tracestate: extensionText(given.tracestate),
    extensions,
  };
  // In binary mode every attribute comes as a string. Anything but a whole number is another producer's own use.
  const version = extensionText(given.dataversion) ?? '';
  const hasVersion = /^[1-9]\d{0,8}$/.test(version);
  return {
    envelope,
    contentType: optional('datacontenttype', given.datacontenttype),
    version: hasVersion ? Number(version) : 1,
    datePaths: optional('datadates', given.datadates),
    valuePaths: optional('datavalues', given.datavalues),
    isFromTypemux: hasVersion && correlationId !== undefined && given === raw,
  };
}

const isAbsent = (value: unknown): boolean => value === undefined || value === null || value === '';

function optional(name: string, value: unknown): string | undefined {
  if (isAbsent(value)) return undefined;
  if (isAttributeText(value)) return value;
  throw invalid(name, `must be a non-empty string with no control characters, but is ${describe(value)}.`);
}

function required(name: string, value: unknown): string {
  const text = optional(name, value);
  if (text !== undefined) return text;
  throw invalid(name, 'is missing. Every event needs specversion, id, source and type.');
}

function extensionText(value: unknown): string | undefined {
  return isAbsent(value) ? undefined : toExtensionValue(value)?.toString();
}

/** The spec's String type has no control characters, lone surrogates or noncharacters. */
export function isAttributeText(value: unknown): value is string {
  if (typeof value !== 'string' || value === '') return false;
  // The first test is several times faster.
  return !/[^ -~]/.test(value) || !/[\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/u.test(value);
}

function checkTime(time: string | undefined): string | undefined {
  if (time === undefined) return undefined;
  const checked = readTimestamp(time);
  if (checked !== undefined) return checked;
  throw invalid('time', `must be an RFC 3339 time such as "2030-01-31T09:30:00Z", but is ${describe(time)}.`);
}

/** Repairs the names. Those that typemux reads end up in `given`, and the others in `extensions`. */
function readExtensions(raw: Members): { given: Members; extensions: Envelope['extensions'] } {
  let given = raw;
  const extensions: Record<string, string | number | boolean> = {};
  for (const written of Object.keys(raw)) {
    if (RESERVED.has(written) || written === 'data_base64' || raw[written] === null) continue;
    const name = written.toLowerCase().replace(/[^a-z0-9]/g, '');
    const value = toExtensionValue(raw[written]);
    if (value === undefined || name === '') continue;
    if (RESERVED.has(name)) {
      if (isAbsent(given[name]) && isKnownExtension(name, value)) given = { ...given, [name]: value };
    } else if (name === written || !(hasMember(raw, name) || hasMember(extensions, name))) {
      extensions[name] = value;
    }
  }
  return { given, extensions };
}

const hasMember = (members: Members, name: string): boolean =>
  Object.hasOwn(members, name) && members[name] !== null;

/** A `data_values` that lists no paths is another producer's own, and must not fail the event. */
function isKnownExtension(name: string, value: unknown): boolean {
  const listsPaths = name === 'datadates' || name === 'datavalues';
  return listsPaths ? /^\$([.=,]|$)/.test(String(value)) : KNOWN_EXTENSIONS.includes(name);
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
