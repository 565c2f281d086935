import { decodeText, parseMediaType } from '../json/json-text.js';
import type { Limits } from '../limits.js';
import { decodeHeaderValue } from './header-values.js';

/** An event in binary mode: its attributes come from headers. */
export interface BinaryEvent {
  readonly attributes: Record<string, string | undefined>;
  readonly body: Uint8Array;
}

/** `headers` has lower-case names. */
export function attributesOfHeaders(headers: ReadonlyMap<string, string>): BinaryEvent['attributes'] {
  const own = [...headers].filter(([name]) => name.startsWith('ce-'));
  return Object.fromEntries(own.map(([name, value]) => [name.slice(3), decodeHeaderValue(value)]));
}

/**
 * Turns binary mode into the JSON format, for `readStoredEvent`. JSON data is copied as text, so that no number changes.
 * Other data, and JSON that is within the limit only without its attributes, goes last as Base64.
 */
export function toJsonFormat({ attributes, body }: BinaryEvent, limits: Limits): string {
  const members = Object.entries(attributes).filter(([name]) => name !== 'data' && name !== 'data_base64');
  const head = Object.fromEntries(members);
  if (body.length === 0) return JSON.stringify(head);
  const contentType = attributes.datacontenttype ?? 'application/json';
  const json = jsonOf(body, contentType);
  if (json !== undefined) {
    const text = `${JSON.stringify(head).slice(0, -1)},"data":${json}}`;
    if (Buffer.byteLength(text) <= limits.maxEventBytes) return text;
    head.datacontenttype = contentType;
  }
  return JSON.stringify({ ...head, data_base64: Buffer.from(body).toString('base64') });
}

function jsonOf(body: Uint8Array, contentType: string): string | undefined {
  const { isJson, charset } = parseMediaType(contentType);
  if (!isJson) return undefined;
  try {
    const json = decodeText(body, charset);
    JSON.parse(json);
    return json;
  } catch {
    return undefined;
  }
}

/** The JSON text of a broker's message, in structured or in binary mode. */
export function textOfMessage(
  headers: ReadonlyMap<string, string>,
  body: Uint8Array,
  limits: Limits,
): string {
  const datacontenttype = headers.get('content-type');
  const { essence, charset } = parseMediaType(datacontenttype ?? '');
  if (essence.startsWith('application/cloudevents') || !headers.has('ce-specversion'))
    return decodeText(body, charset);
  return toJsonFormat({ attributes: { datacontenttype, ...attributesOfHeaders(headers) }, body }, limits);
}
