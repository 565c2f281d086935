import { types } from 'node:util';
import { describe } from '../internal/describe.js';
import { readAttributes, type Attributes } from './attributes.js';
import { invalid, messageOf } from './cloud-event-error.js';
import { decodeBase64, decodeText, parseMediaType } from './json-text.js';
import { checkLimit, type Limits } from './limits.js';
import { parseJson } from './parse-json.js';

/** An event's payload as it came: a value inside the JSON event, or bytes. */
export type Payload = { value: unknown } | { bytes: Uint8Array; isBase64?: true };

/** A CloudEvent whose attributes are checked, and whose data is not yet decoded. */
export interface ParsedEvent {
  readonly attributes: Attributes;
  readonly payload: Payload;
}

/** The JSON text of a CloudEvent that is given as text, as bytes or as an object. */
export function textOf(input: unknown, limits: Limits): string {
  const view = types.isAnyArrayBuffer(input) ? new Uint8Array(input) : input;
  if (ArrayBuffer.isView(view)) {
    checkLimit(view.byteLength, limits, 'maxEventBytes');
    return decodeText(new Uint8Array(view.buffer, view.byteOffset, view.byteLength), undefined);
  }
  // An object is serialised too. That measures its size, and the event then shares no data with the caller.
  const text = typeof input === 'string' ? input : stringify(input);
  checkLimit(Buffer.byteLength(text), limits, 'maxEventBytes');
  return text;
}

function stringify(input: unknown): string {
  try {
    const text = JSON.stringify(input) as string | undefined;
    if (text !== undefined) return text;
  } catch (error) {
    throw invalid(undefined, `is not plain JSON (${messageOf(error)}).`, error);
  }
  throw invalid(undefined, `must be a JSON object, its text or its bytes, but is ${describe(input)}.`);
}

/** Parses an event in the JSON format. */
export function parseEvent(text: string, limits: Limits): ParsedEvent {
  const event = parseJson(text, limits, 1);
  if (typeof event !== 'object' || event === null || Array.isArray(event)) {
    throw invalid(undefined, `must be a JSON object, but is ${describe(event)}.`);
  }
  const { data, data_base64: base64, ...rest } = event as Record<string, unknown>;
  const attributes = readAttributes(rest);
  const hasData = data !== undefined && data !== null;
  // Producers that write every member set the unused one to null, or leave it empty.
  if (base64 === undefined || base64 === null || (base64 === '' && hasData))
    return { attributes, payload: { value: data } };
  if (hasData) throw invalid('data_base64', 'stands beside "data". Send only one of them.');
  const bytes = decodeBase64(base64);
  if (!bytes) throw invalid('data_base64', 'must be a string in Base64.');
  return { attributes, payload: { bytes, isBase64: true } };
}

/** Returns JSON content as a value. Other content is returned as it came: as a string or as bytes. */
export function readData({ attributes, payload }: ParsedEvent, hasDecode: boolean, limits: Limits): unknown {
  if ('value' in payload) return payload.value;
  if (payload.bytes.length === 0) return undefined;
  // Base64 with no content type can be anything. Only a class with no `decode` needs it to be JSON.
  const fallback = payload.isBase64 && hasDecode ? 'application/octet-stream' : 'application/json';
  const { isJson, charset } = parseMediaType(attributes.contentType ?? fallback);
  return isJson ? parseJson(decodeText(payload.bytes, charset, 'data'), limits, 0, 'data') : payload.bytes;
}
