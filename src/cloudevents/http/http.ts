import type { IncomingMessage } from 'node:http';
import { checkChoice, checkOptions } from '../../internal/arguments.js';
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
}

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
  checkOptions(options, ['mode', 'headers'], 'toHttp');
  const { mode = Array.isArray(events) ? 'batch' : 'structured' } = options;
  checkChoice(mode, Array.isArray(events) ? ['batch'] : ['structured', 'binary', 'batch'], 'toHttp', 'mode');
  const headers = new Headers(options.headers);
  let body: string;
  if (mode === 'batch') {
    const list = [events].flat();
    checkLimit(list.length, registry.limits, 'maxBatchLength');
    body = JSON.stringify(list.map((event) => registry.encode(event)));
    checkLimit(Buffer.byteLength(body), registry.limits, 'maxBatchBytes');
    headers.set('content-type', `${BATCH}; charset=utf-8`);
  } else if (mode === 'binary') {
    const { data, datacontenttype, ...attributes } = registry.encode(events);
    body = JSON.stringify(data);
    headers.set('content-type', datacontenttype);
    for (const [name, value] of Object.entries(attributes))
      headers.set(`ce-${name}`, encodeHeaderValue(String(value)));
  } else {
    body = JSON.stringify(registry.encode(events));
    headers.set('content-type', `${STRUCTURED}; charset=utf-8`);
  }
  return new Request(url, { method: 'POST', headers, body });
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
  if ('json' in read) return readEvents(read.json, registry.limits, (event) => registry.decodeParsed(event));
  return [await registry.decodeParsed({ attributes: readAttributes(read.attributes), body: read.body })];
}
