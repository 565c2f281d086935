import { decodeText, parseMediaType } from '../json/json-text.js';
import { parseJson } from '../json/parse-json.js';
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

/** Turns binary mode into the JSON format. JSON data is copied as text, so that no number changes. */
export function toJsonFormat({ attributes, body }: BinaryEvent, limits: Limits): string {
  const head = { ...attributes, data: undefined, data_base64: undefined };
  if (body.length === 0) return JSON.stringify(head);
  const { isJson, charset } = parseMediaType(attributes.datacontenttype ?? 'application/json');
  try {
    const json = isJson ? decodeText(body, charset) : '';
    parseJson(json, limits, 0);
    return `${JSON.stringify(head).slice(0, -1)},"data":${json}}`;
  } catch {
    return JSON.stringify({ ...head, data_base64: Buffer.from(body).toString('base64') });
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
