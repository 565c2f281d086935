import { isUtf8 } from 'node:buffer';

export function encodeHeaderValue(value: string): string {
  return value.replace(/[^!#$&-~]/gu, encodeURIComponent);
}

/** `value` has one character for each byte, as the Fetch API and Node give it. */
export function decodeHeaderValue(value: string): string {
  const quoted = /^"((?:[^"\\]|\\.)*)"$/s.exec(value)?.[1];
  const unquoted = quoted?.replace(/\\(.)/gs, '$1') ?? value;
  // Several SDKs skip the encoding. They send raw UTF-8 or Latin-1, and a bare % that starts no escape.
  const bytes = Buffer.from(unquoted, 'latin1');
  const text = isUtf8(bytes) ? bytes.toString() : unquoted;
  try {
    const decoded = text.replace(/(?:%[0-9a-f]{2})+/gi, decodeURIComponent);
    // No attribute holds a control character, so "5%0a" was not an escape.
    return /\p{Cc}/u.test(decoded) ? text : decoded;
  } catch {
    return text;
  }
}
