import type { IncomingMessage } from 'node:http';
import { checkChoice, checkOptions, checkPositiveInteger } from '../../internal/arguments.js';
import { CloudEventError } from '../cloud-event-error.js';
import { readAttributes } from '../envelopes/attributes.js';
import { readEvents } from '../json/read-event.js';
import { checkLimit } from '../limits.js';
import { checkRegistry, type EventRegistry } from '../registry/event-registry.js';
import { encodeHeaderValue } from './header-values.js';
import { BATCH, readHttp, STRUCTURED } from './read-http.js';

interface HttpOptions {
  /** The default is `structured` for one event, and `batch` for a list. */
  mode?: 'structured' | 'binary' | 'batch' | undefined;
  /** Further headers, such as `authorization`. */
  headers?: Record<string, string> | undefined;
  /** The most that the headers and the URL may take in binary mode. The default is 16,000, which a Node server accepts. */
  maxHeaderBytes?: number | undefined;
}

/** Node refuses a request with 16 KiB of headers, and `fetch` adds some of its own. */
const MAX_HEADER_BYTES = 16_000;

/**
 * Makes a POST request that carries an event, or a list of events as a batch.
 *
 * @example
 * await fetch(toHttp(registry, new OrderPlaced('42'), 'https://example.com/events'));
 */
export function toHttp(
  registry: EventRegistry,
  events: object | readonly object[],
  url: string | URL,
  options: HttpOptions = {},
): Request {
  checkRegistry(registry, 'toHttp');
  checkOptions(options, ['mode', 'headers', 'maxHeaderBytes'], 'toHttp');
  const { mode = Array.isArray(events) ? 'batch' : 'structured', maxHeaderBytes = MAX_HEADER_BYTES } =
    options;
  checkPositiveInteger(maxHeaderBytes, 'toHttp', 'maxHeaderBytes');
  checkChoice(mode, Array.isArray(events) ? ['batch'] : ['structured', 'binary', 'batch'], 'toHttp', 'mode');
  const headers = new Headers(options.headers);
  let body: string;
  if (mode === 'batch') {
    body = encodeBatch(registry, [events].flat());
    headers.set('content-type', `${BATCH}; charset=utf-8`);
  } else if (mode === 'binary') {
    const { data, datacontenttype, ...attributes } = registry.encode(events);
    body = JSON.stringify(data);
    headers.set('content-type', datacontenttype);
    for (const [name, value] of Object.entries(attributes))
      headers.set(`ce-${name}`, encodeHeaderValue(String(value)));
    checkHeaderSize(headers, url, maxHeaderBytes);
  } else {
    body = registry.encodeAsText(events).text;
    headers.set('content-type', `${STRUCTURED}; charset=utf-8`);
  }
  return new Request(url, { method: 'POST', headers, body });
}

function encodeBatch(registry: EventRegistry, events: readonly object[]): string {
  checkLimit(events.length, registry.limits, 'maxBatchLength');
  let size = '['.length;
  const texts = events.map((event) => {
    const { text } = registry.encodeAsText(event);
    checkLimit((size += Buffer.byteLength(text) + ','.length), registry.limits, 'maxBatchBytes');
    return text;
  });
  return `[${texts.join()}]`;
}

function checkHeaderSize(headers: Headers, url: string | URL, limit: number): void {
  let size = String(url).length;
  let largest = { name: '', size: 0 };
  headers.forEach((value, name) => {
    size += name.length + value.length;
    if (value.length > largest.size) largest = { name, size: value.length };
  });
  if (size <= limit) return;
  throw new CloudEventError(
    'TYPEMUX_TOO_LARGE',
    `In binary mode the request has ${size} bytes of headers, ${largest.size} of them in ${largest.name}, and the limit is ${limit}. ` +
      "Use mode: 'structured', or raise maxHeaderBytes if the receiver takes more.",
    { attribute: /^ce-(.*)/.exec(largest.name)?.[1] },
  );
}

/**
 * Reads the events of a Fetch API message or of Node's request, in any of the three modes. If one is invalid, it gives none.
 *
 * @example
 * async function receive(request: Request) {
 *   for (const event of await fromHttp(registry, request)) await mux.publishAsync(event);
 * }
 */
export async function fromHttp(
  registry: EventRegistry,
  message: Request | Response | IncomingMessage,
): Promise<object[]> {
  checkRegistry(registry, 'fromHttp');
  const read = await readHttp(message, registry.limits, 'fromHttp');
  if ('json' in read) return readEvents(read.json, registry.limits, (event) => registry.decodeEvent(event));
  return [await registry.decodeEvent({ attributes: readAttributes(read.attributes), body: read.body })];
}
