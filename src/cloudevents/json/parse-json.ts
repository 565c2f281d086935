import { randomUUID } from 'node:crypto';
import { invalid, messageOf } from '../cloud-event-error.js';
import { checkLimit, type Limits } from '../limits.js';

// JSON.parse needs many times the text's size in memory, and rounds large integers. So the text is scanned first.

const NUMBER = /[\d.eE+-]*/y;

/** Calls `visit` for each bracket, comma and number outside strings. `depth` counts the brackets around the token. */
function scan(text: string, visit: (token: string, index: number, depth: number) => void): void {
  let depth = 0;
  for (let index = 0; index < text.length; index++) {
    const character = text.charAt(index);
    if (character === '"') index = endOfString(text, index);
    else if (character === ',') visit(character, index, depth);
    else if (character === '[' || character === '{') visit(character, index, depth++);
    else if (character === ']' || character === '}') visit(character, index, --depth);
    else if (isDigitOrMinus(text.charCodeAt(index))) {
      NUMBER.lastIndex = index;
      NUMBER.test(text);
      const token = text.slice(index, NUMBER.lastIndex);
      visit(token, index, depth);
      index += token.length - 1;
    }
  }
}

const isDigitOrMinus = (code: number): boolean => (code >= 0x30 && code <= 0x39) || code === 0x2d;

/** By hand, because a regular expression for strings overflows the stack on many escapes. */
function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end !== -1; end = text.indexOf('"', end + 1)) {
    let before = end - 1;
    while (text[before] === '\\') before--;
    if ((end - before) % 2 === 1) return end;
  }
  return text.length;
}

export interface ParsedJson {
  readonly value: unknown;
  /** The first number that became Infinity. It is an error only for whoever decodes the data. */
  readonly overflow?: string | undefined;
  /** Whether `value` holds a bigint. */
  readonly hasLargeIntegers?: boolean | undefined;
}

/**
 * An integer beyond the safe range, such as a 64-bit id, is returned as a bigint. `wrappers` is the number of levels
 * around the event's data.
 */
export function parseJson(text: string, limits: Limits, wrappers: number, attribute?: string): ParsedJson {
  const integers: [index: number, token: string][] = [];
  let overflow: string | undefined;
  scan(text, (token, index, depth) => {
    if (token === '[' || token === '{') checkLimit(depth + 1 - wrappers, limits, 'maxDepth');
    if (token.length < 5 || Math.abs(Number(token)) <= Number.MAX_SAFE_INTEGER) return;
    if (/^-?\d+$/.test(token)) integers.push([index, token]);
    else if (!Number.isFinite(Number(token))) overflow ??= token;
  });
  let value: unknown;
  try {
    // Always the text as it came, because quotes around an integer could make invalid JSON valid.
    value = JSON.parse(text);
  } catch (error) {
    throw invalid(attribute, `is not valid JSON (${messageOf(error)}).`, error);
  }
  const hasLargeIntegers = integers.length > 0;
  return { value: hasLargeIntegers ? parseWithBigInts(text, integers) : value, overflow, hasLargeIntegers };
}

function parseWithBigInts(text: string, integers: readonly [index: number, token: string][]): unknown {
  const marker = randomUUID();
  let [marked, copied] = ['', 0];
  for (const [index, token] of integers) {
    marked += `${text.slice(copied, index)}"${marker}${token}"`;
    copied = index + token.length;
  }
  return JSON.parse(marked + text.slice(copied), (_, value: unknown) =>
    typeof value === 'string' && value.startsWith(marker) ? BigInt(value.slice(marker.length)) : value,
  );
}

/** Unlike `trim`, it removes only what JSON counts as white space. */
function trimJson(text: string): string {
  let [start, end] = [0, text.length];
  while (start < end && ' \t\r\n'.includes(text.charAt(start))) start++;
  while (start < end && ' \t\r\n'.includes(text.charAt(end - 1))) end--;
  return text.slice(start, end);
}

/** Returns the text of each event of a batch, without parsing any. */
export function splitBatch(json: string, limits: Limits): string[] {
  const text = trimJson(json);
  const notAnArray = (): Error => invalid(undefined, 'is sent as a batch, so must be a JSON array.');
  if (!text.startsWith('[') || !text.endsWith(']')) throw notAnArray();
  const items: string[] = [];
  let start = 1;
  scan(text, (token, index, depth) => {
    const isEnd = depth === 0 && index > 0;
    if (isEnd && index < text.length - 1) throw notAnArray();
    if (!isEnd && (token !== ',' || depth > 1)) return;
    const item = trimJson(text.slice(start, index));
    if (item !== '' || !isEnd || items.length > 0) checkLimit(items.push(item), limits, 'maxBatchLength');
    start = index + 1;
  });
  if (start !== text.length) throw notAnArray();
  return items;
}
