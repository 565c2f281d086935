import { describe } from '../internal/describe.js';
import type { Attributes } from './attributes.js';
import { invalid } from './cloud-event-error.js';
import { decodeBase64, decodeText, parseJson, parseMediaType } from './json-text.js';
import { checkLimit, type Limits } from './limits.js';

/** An event's payload as it came: a value inside the JSON event, or bytes. */
export type Payload = { value: unknown } | { bytes: Uint8Array };

/** Takes the payload out of an event in the JSON format. */
export function splitPayload(event: unknown): { attributes: object; payload: Payload } {
  if (typeof event !== 'object' || event === null || Array.isArray(event)) {
    throw invalid(undefined, `must be a JSON object, but is ${describe(event)}.`);
  }
  const { data, data_base64: base64, ...attributes } = event as Record<string, unknown>;
  if (base64 === undefined || base64 === null) return { attributes, payload: { value: data } };
  // Producers that write every member set the unused one to null.
  if (data !== undefined && data !== null)
    throw invalid('data_base64', 'stands beside "data". Send only one of them.');
  const bytes = decodeBase64(base64);
  if (!bytes) throw invalid('data_base64', 'must be a string in Base64.');
  return { attributes, payload: { bytes } };
}

/** Gives JSON content as a value. Other content is given as it came: as a string or as bytes. */
export function readData(payload: Payload, { contentType }: Attributes, limits: Limits): unknown {
  const { isJson, charset } = parseMediaType(contentType ?? 'application/json');
  let data: unknown;
  if ('value' in payload) data = payload.value;
  else if (payload.bytes.length === 0) return undefined;
  else if (isJson) data = parseJson(decodeText(payload.bytes, charset, 'data'), 'data');
  else return payload.bytes;
  checkDepth(data, limits);
  return data;
}

/** Breadth first, because deep input would overflow the stack in a recursive check. */
function checkDepth(data: unknown, limits: Limits): void {
  const isContainer = (value: unknown): value is object => typeof value === 'object' && value !== null;
  let level = [data].filter(isContainer);
  for (let depth = 1; level.length > 0; depth++) {
    checkLimit(depth, limits, 'maxDepth');
    level = level.flatMap((container) => Object.values(container).filter(isContainer));
  }
}
