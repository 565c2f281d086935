import { checkChoice, checkOptions, invalidArgument } from '../internal/arguments.js';
import { describe } from '../internal/describe.js';
import { CloudEventError, invalid } from './cloud-event-error.js';
import { checkRegistry, type EventRegistry } from './event-registry.js';
import { decodeHeaderValue, encodeHeaderValue } from './header-values.js';
import { decodeText, parseJson, parseMediaType } from './json-text.js';
import { checkLimit, type Limits } from './limits.js';

const STRUCTURED = 'application/cloudevents+json';
const BATCH = 'application/cloudevents-batch+json';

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
 * Reads the events of a request or a response, in any of the three modes. If one is invalid, it gives none.
 *
 * @example
 * async function receive(request: Request) {
 *   for (const event of await fromHttp(registry, request)) await mux.publishAsync(event);
 * }
 */
export async function fromHttp(registry: EventRegistry, message: Request | Response): Promise<object[]> {
  checkRegistry(registry, 'fromHttp');
  if (typeof (message as Partial<Request> | undefined)?.headers?.get !== 'function' || message.bodyUsed) {
    throw invalidArgument(
      'fromHttp',
      'a Fetch API Request whose body is unread',
      message,
      'Put no body parser before it.',
    );
  }
  const contentType = message.headers.get('content-type');
  const { essence, charset } = parseMediaType(contentType ?? '');
  if (essence === STRUCTURED) {
    return [
      await registry.decode(decodeText(await readBody(message, registry.limits, 'maxEventBytes'), charset)),
    ];
  }
  if (essence === BATCH) {
    return decodeBatch(
      registry,
      parseJson(decodeText(await readBody(message, registry.limits, 'maxBatchBytes'), charset)),
    );
  }
  if (essence.startsWith('application/cloudevents') || !message.headers.has('ce-specversion')) {
    throw invalid(
      'specversion',
      `cannot be found: the content type is ${describe(contentType)}. Send ${STRUCTURED}, ${BATCH}, or ce- headers.`,
    );
  }
  const attributes: [string, unknown][] = [];
  message.headers.forEach((value, name) => {
    if (name.startsWith('ce-')) attributes.push([name.slice(3), decodeHeaderValue(value, name.slice(3))]);
  });
  attributes.push(['datacontenttype', contentType]);
  const bytes = await readBody(message, registry.limits, 'maxEventBytes');
  return [await registry.decodeParts(Object.fromEntries(attributes), { bytes })];
}

async function decodeBatch(registry: EventRegistry, batch: unknown): Promise<object[]> {
  if (!Array.isArray(batch))
    throw invalid(undefined, `is sent as a batch, so must be an array, but is ${describe(batch)}.`);
  checkLimit(batch.length, registry.limits, 'maxBatchLength');
  const events: object[] = [];
  for (const item of batch as unknown[]) {
    try {
      // A string here is no event, though `decode` would read it as the text of one.
      events.push(await registry.decode(typeof item === 'string' ? JSON.stringify(item) : (item as object)));
    } catch (error) {
      const { code, message, attribute } = error as CloudEventError;
      throw new CloudEventError(code, `At index ${events.length} of the batch: ${message}`, {
        attribute,
        cause: error,
      });
    }
  }
  return events;
}

async function readBody(
  message: Request | Response,
  limits: Limits,
  limit: keyof Limits,
): Promise<Uint8Array> {
  checkLimit(Number(message.headers.get('content-length')) || 0, limits, limit);
  const chunks: Uint8Array[] = [];
  let size = 0;
  // Leaving the loop cancels the stream, so the rest of an oversized body is never read.
  for await (const chunk of (message.body ?? []) as AsyncIterable<Uint8Array>) {
    checkLimit((size += chunk.length), limits, limit);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
