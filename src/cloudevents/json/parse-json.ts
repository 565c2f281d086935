import { randomUUID } from 'node:crypto';
import { invalid, messageOf } from '../cloud-event-error.js';
import { checkLimit, type Limits } from '../limits.js';

// JSON.parse needs many times the text's size in memory, and rounds large integers. So the text is scanned first.

const TOKEN = /["[\]{},]|-?\d[\d.eE+-]*/g;

/** Calls `visit` for each bracket, comma and number outside strings. `depth` counts the brackets around the token. */
function scan(text: string, visit: (token: string, index: number, depth: number) => void): void {
  const tokens = new RegExp(TOKEN);
  let depth = 0;
  for (let match = tokens.exec(text); match; match = tokens.exec(text)) {
    const [token] = match;
    if (token === '"') {
      // Skipped by hand, because a regular expression for strings overflows the stack on many escapes.
      let end = match.index + 1;
      while (end < text.length && text[end] !== '"') end += text[end] === '\\' ? 2 : 1;
      tokens.lastIndex = end + 1;
      continue;
    }
    if (token === ']' || token === '}') depth--;
    visit(token, match.index, depth);
    if (token === '[' || token === '{') depth++;
  }
}

interface ParsedJson {
  readonly value: unknown;
  /** The first number that became Infinity. It is an error only for whoever decodes the data. */
  readonly overflow: string | undefined;
}

/**
 * An integer that a JavaScript number would change, such as a 64-bit id, is returned as a bigint. `wrappers` is the
 * number of levels around the event's data.
 */
export function parseJson(json: string, limits: Limits, wrappers: number, attribute?: string): ParsedJson {
  const text = json.replace(/^\uFEFF/, '');
  const parts: string[] = [];
  let marker = '';
  let copied = 0;
  let overflow: string | undefined;
  scan(text, (token, index, depth) => {
    if (token === '[' || token === '{') checkLimit(depth + 1 - wrappers, limits, 'maxDepth');
    if (token.length < 5) return;
    const number = Number(token);
    if (Math.abs(number) === Infinity) return void (overflow ??= token);
    if (!/^-?[1-9]\d{15,}$/.test(token) || String(number) === token) return;
    // A number before a colon is invalid JSON, which the quotes would make valid.
    if (/^\s*:/.test(text.slice(index + token.length, index + token.length + 64))) return;
    marker ||= randomUUID();
    parts.push(text.slice(copied, index), `"${marker}${token}"`);
    copied = index + token.length;
  });
  const toBigInt = (_: string, value: unknown): unknown =>
    typeof value === 'string' && value.startsWith(marker) ? BigInt(value.slice(marker.length)) : value;
  try {
    const value: unknown = marker
      ? JSON.parse(parts.join('') + text.slice(copied), toBigInt)
      : JSON.parse(text);
    return { value, overflow };
  } catch (error) {
    throw invalid(attribute, `is not valid JSON (${messageOf(error)}).`, error);
  }
}

/** Throws if parsed data holds an integer that `parseJson` had to return as a bigint. */
export function rejectLargeIntegers(data: unknown): void {
  if (typeof data === 'bigint') throw tooLargeNumber(String(data));
  if (typeof data === 'object' && data !== null && !ArrayBuffer.isView(data))
    Object.values(data).forEach(rejectLargeIntegers);
}

export function tooLargeNumber(token: string): Error {
  return invalid(
    'data',
    `holds ${token.slice(0, 40)}, which a JavaScript number would change. Send it as a string, or give the class a schema, which gets an integer as a bigint.`,
  );
}

/** Returns the text of each event of a batch, without parsing any. */
export function splitBatch(json: string, limits: Limits): string[] {
  const text = json.trim();
  const notAnArray = (): Error => invalid(undefined, 'is sent as a batch, so must be a JSON array.');
  if (!text.startsWith('[') || !text.endsWith(']')) throw notAnArray();
  const items: string[] = [];
  let start = 1;
  scan(text, (token, index, depth) => {
    const isEnd = depth === 0 && index > 0;
    if (isEnd && index < text.length - 1) throw notAnArray();
    if (!isEnd && (token !== ',' || depth > 1)) return;
    const item = text.slice(start, index).trim();
    if (item !== '' || !isEnd || items.length > 0) checkLimit(items.push(item), limits, 'maxBatchLength');
    start = index + 1;
  });
  if (start !== text.length) throw notAnArray();
  return items;
}
