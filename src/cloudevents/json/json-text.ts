import { TextDecoder } from 'node:util';
import { invalid } from '../cloud-event-error.js';

export interface MediaType {
  /** In lower case, without parameters. */
  readonly essence: string;
  readonly isJson: boolean;
  readonly charset: string | undefined;
}

const PLAIN_JSON: MediaType = { essence: 'application/json', isJson: true, charset: undefined };

export function parseMediaType(contentType: string): MediaType {
  if (contentType === PLAIN_JSON.essence) return PLAIN_JSON;
  const essence = contentType.split(';', 1).join('').trim().toLowerCase();
  const charset = /;\s*charset\s*=\s*"?([^";\s]+)/i.exec(contentType)?.[1];
  return { essence, isJson: /[/+]json$/.test(essence), charset };
}

export const withoutByteOrderMark = (text: string): string =>
  text.startsWith('\uFEFF') ? text.slice(1) : text;

/** A byte-order mark wins over the declared charset. With neither, the bytes must be UTF-8. */
export function decodeText(bytes: Uint8Array, charset: string | undefined, attribute?: string): string {
  const start = Buffer.from(bytes.subarray(0, 3)).toString('hex');
  const marked =
    { fffe: 'utf-16le', feff: 'utf-16be' }[start.slice(0, 4)] ?? (start === 'efbbbf' ? 'utf-8' : undefined);
  const encoding = marked ?? charset ?? 'utf-8';
  try {
    const decoder = new TextDecoder(encoding, { fatal: true });
    // Except in a stream, some versions of Node read windows-1252 as Latin-1, which has no euro sign.
    return withoutByteOrderMark(decoder.decode(bytes, { stream: decoder.encoding === 'windows-1252' }));
  } catch (error) {
    throw invalid(
      attribute,
      `cannot be read as ${JSON.stringify(encoding.slice(0, 40))}. Send UTF-8.`,
      error,
    );
  }
}

/** `undefined` for anything but Base64 text. */
export function decodeBase64(value: unknown): Buffer | undefined {
  // MIME encoders wrap their lines. Buffer would silently skip any other stray character.
  const text = typeof value === 'string' ? value.replace(/[\r\n]/g, '') : undefined;
  const isValid =
    text !== undefined && /^[A-Za-z0-9+/]*={0,2}$/.test(text) && text.replace(/=/g, '').length % 4 !== 1;
  return isValid ? Buffer.from(text, 'base64') : undefined;
}
