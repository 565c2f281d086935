import { types } from 'node:util';
import { describe } from '../internal/describe.js';
import { readAttributes, type Attributes } from './attributes.js';
import { atIndex, invalid } from './cloud-event-error.js';
import { decodeHeaderValue } from './header-values.js';
import { decodeText, parseMediaType } from './json-text.js';
import { checkLimit, type Limits } from './limits.js';
import { parseUndecoded, splitBatch } from './parse-json.js';
import { textOf } from './read-data.js';
import { isHttpMessage, readHttp } from './read-http.js';

/** A CloudEvent as JSON text. Its attributes are checked, and its data is not. */
export interface UndecodedEvent {
  readonly text: string;
  readonly attributes: Attributes;
}

/** Reads one event that is given as text, as bytes or as an object. */
export function readUndecoded(input: unknown, limits: Limits): UndecodedEvent {
  const text = textOf(input, limits).replace(/^\uFEFF/, '');
  const event = parseUndecoded(text, limits);
  if (typeof event !== 'object' || event === null || Array.isArray(event))
    throw invalid(undefined, `must be a JSON object, but is ${describe(event)}.`);
  return { text, attributes: readAttributes({ ...event, data: null, data_base64: null }) };
}

/** Reads one event, a list, the text or bytes of a batch, or an HTTP message. If one event is invalid, it gives none. */
export async function readAllUndecoded(
  input: unknown,
  limits: Limits,
  caller: string,
): Promise<UndecodedEvent[]> {
  const items = isHttpMessage(input) ? await textsOfHttp(input, limits, caller) : splitIfBatch(input, limits);
  if (!Array.isArray(items)) return [readUndecoded(items, limits)];
  checkLimit(items.length, limits, 'maxBatchLength');
  let bytes = 0;
  return Array.from(items, (item, index) => {
    try {
      const event = readUndecoded(item, limits);
      checkLimit((bytes += Buffer.byteLength(event.text)), limits, 'maxBatchBytes');
      return event;
    } catch (error) {
      throw atIndex(index, error);
    }
  });
}

async function textsOfHttp(message: unknown, limits: Limits, caller: string): Promise<string | string[]> {
  const body = await readHttp(message, limits, caller);
  if ('text' in body) return body.text;
  return 'batch' in body ? body.batch : toStructured(body.attributes, body.bytes, limits);
}

function splitIfBatch(input: unknown, limits: Limits): unknown {
  const view = types.isAnyArrayBuffer(input) ? new Uint8Array(input) : input;
  if (typeof view !== 'string' && !ArrayBuffer.isView(view)) return input;
  const size = Buffer.byteLength(view as string | Uint8Array);
  if (size > limits.maxEventBytes) checkLimit(size, limits, 'maxBatchBytes');
  const text =
    typeof view === 'string'
      ? view
      : decodeText(new Uint8Array(view.buffer, view.byteOffset, size), undefined);
  return /^\s*\[/.test(text) ? splitBatch(text, limits) : text;
}

/** The JSON text of a broker's message, in structured or in binary mode. `headers` has lower-case names. */
export function textOfMessage(
  headers: ReadonlyMap<string, string>,
  bytes: Uint8Array,
  limits: Limits,
): string {
  const contentType = headers.get('content-type');
  const { essence, charset } = parseMediaType(contentType ?? '');
  if (essence.startsWith('application/cloudevents') || !headers.has('ce-specversion'))
    return decodeText(bytes, charset);
  const attributes = [...headers]
    .filter(([name]) => name.startsWith('ce-'))
    .map(([name, value]): [string, string] => [name.slice(3), decodeHeaderValue(value)]);
  return toStructured({ datacontenttype: contentType, ...Object.fromEntries(attributes) }, bytes, limits);
}

/** Turns binary mode into the JSON format. JSON data is copied as text, so that no number changes. */
function toStructured(attributes: Record<string, unknown>, bytes: Uint8Array, limits: Limits): string {
  const head = { ...attributes, data: undefined, data_base64: undefined };
  if (bytes.length === 0) return JSON.stringify(head);
  const { isJson, charset } = parseMediaType(
    (attributes.datacontenttype as string | undefined) ?? 'application/json',
  );
  try {
    const json = isJson ? decodeText(bytes, charset) : '';
    parseUndecoded(json, limits);
    return `${JSON.stringify(head).slice(0, -1)},"data":${json}}`;
  } catch {
    return JSON.stringify({ ...head, data_base64: Buffer.from(bytes).toString('base64') });
  }
}
