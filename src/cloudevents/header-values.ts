import { isUtf8 } from 'node:buffer';
import { invalid } from './cloud-event-error.js';

export function encodeHeaderValue(value: string): string {
  return value.replace(/[^!#$&-~]/gu, encodeURIComponent);
}

/** `value` has one character for each byte, as the Fetch API gives it. */
export function decodeHeaderValue(value: string, attribute: string): string {
  const quoted = /^"((?:[^"\\]|\\.)*)"$/s.exec(value)?.[1];
  const unquoted = quoted?.replace(/\\(.)/gs, '$1') ?? value;
  // Several SDKs skip the encoding. They send raw UTF-8 or Latin-1, and a bare % that starts no escape.
  const bytes = Buffer.from(unquoted, 'latin1');
  const text = isUtf8(bytes) ? bytes.toString() : unquoted;
  try {
    return text.replace(/(?:%[0-9a-f]{2})+/gi, decodeURIComponent);
  } catch (error) {
    throw invalid(attribute, 'has percent-escapes that are not UTF-8. Write a literal % as %25.', error);
  }
}
