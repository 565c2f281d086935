import { invalid } from '../cloud-event-error.js';
import { decodeBase64, decodeText, parseMediaType } from '../json/json-text.js';
import { parseJson, type ParsedJson } from '../json/parse-json.js';
import type { ParsedEvent } from '../json/read-event.js';
import type { Limits } from '../limits.js';

/** Returns JSON content as a value. Other content is returned as it came: as a string or as bytes. */
export function readData(event: ParsedEvent, hasDecode: boolean, limits: Limits): ParsedJson {
  const bytes = event.body ?? readBase64(event);
  if (!bytes) return event.data ?? { value: undefined };
  if (bytes.length === 0) return { value: undefined };
  // Base64 with no content type can be anything. Only a class with no `decode` needs it to be JSON.
  const fallback = !event.body && hasDecode ? 'application/octet-stream' : 'application/json';
  const { isJson, charset } = parseMediaType(event.attributes.contentType ?? fallback);
  return isJson ? parseJson(decodeText(bytes, charset, 'data'), limits, 0, 'data') : { value: bytes };
}

function readBase64({ data, base64 }: ParsedEvent): Uint8Array | undefined {
  const hasData = data?.value !== undefined && data.value !== null;
  // Producers that write every member set the unused one to null, or leave it empty.
  if (base64 === undefined || base64 === null || (base64 === '' && hasData)) return undefined;
  if (hasData) throw invalid('data_base64', 'stands beside "data". Send only one of them.');
  const bytes = decodeBase64(base64);
  if (!bytes) throw invalid('data_base64', 'must be a string in Base64.');
  return bytes;
}
