import type { IncomingMessage } from 'node:http';
import { invalidArgument } from '../../internal/arguments.js';
import { describe } from '../../internal/describe.js';
import { invalid } from '../cloud-event-error.js';
import { decodeText, parseMediaType } from '../json/json-text.js';
import { splitBatch } from '../json/parse-json.js';
import { readEvents, readStoredEvent, splitIfBatch, type EventText } from '../json/read-event.js';
import { checkLimit, type Limits } from '../limits.js';
import { attributesOfHeaders, toJsonFormat, type BinaryEvent } from './binary-mode.js';

export const STRUCTURED = 'application/cloudevents+json';
export const BATCH = 'application/cloudevents-batch+json';

interface Source {
  readonly headers: ReadonlyMap<string, string>;
  readonly body: () => AsyncIterable<Uint8Array | string> | Iterable<never>;
}

/** A parsed CloudEvent may have an extension named `headers`, but never a method. */
function isHttpMessage(value: unknown): boolean {
  const { headers, arrayBuffer, iterator } = Object(value) as Record<string, unknown>;
  return headers !== undefined && typeof (arrayBuffer ?? iterator) === 'function';
}

function sourceOf(message: unknown, caller: string): Source {
  const [fetched, node] = [
    message as Partial<Request> | undefined,
    message as Partial<IncomingMessage> | undefined,
  ];
  if (typeof fetched?.headers?.get === 'function' && !fetched.bodyUsed) {
    const headers = new Map<string, string>();
    fetched.headers.forEach((value, name) => headers.set(name, value));
    // Leaving the loop cancels the stream, so the rest of an oversized body is never read.
    return { headers, body: () => (fetched.body ?? []) as AsyncIterable<Uint8Array> };
  }
  if (node?.headers && typeof node.iterator === 'function' && !node.readableDidRead) {
    const headers = new Map(Object.entries(node.headers).map(([name, value]) => [name, String(value)]));
    // Destroying the request would close its socket before the caller could answer 413.
    return { headers, body: () => (node as IncomingMessage).iterator({ destroyOnReturn: false }) };
  }
  throw invalidArgument(
    caller,
    "a Fetch API Request, or Node's IncomingMessage, whose body is unread",
    message,
    'Put no body parser before it.',
  );
}

/** Reads a message within the limits, and parses no JSON. A batch comes as a list. */
export async function readHttp(
  message: unknown,
  limits: Limits,
  caller: string,
): Promise<{ json: string | string[] } | BinaryEvent> {
  const source = sourceOf(message, caller);
  const contentType = source.headers.get('content-type');
  const { essence, charset } = parseMediaType(contentType ?? '');
  if (essence === STRUCTURED)
    return { json: decodeText(await readBody(source, limits, 'maxEventBytes'), charset) };
  if (essence === BATCH)
    return {
      json: splitBatch(decodeText(await readBody(source, limits, 'maxBatchBytes'), charset), limits),
    };
  if (essence.startsWith('application/cloudevents') || !source.headers.has('ce-specversion')) {
    throw invalid(
      'specversion',
      `cannot be found: the content type is ${describe(contentType ?? null)}. Send ${STRUCTURED}, ${BATCH}, or ce- headers.`,
    );
  }
  return {
    attributes: { ...attributesOfHeaders(source.headers), datacontenttype: contentType },
    body: await readBody(source, limits, 'maxEventBytes'),
  };
}

/** Reads events without decoding their data: one or a list, as text, bytes or objects, or an HTTP message. */
export async function readEventTexts(input: unknown, limits: Limits, caller: string): Promise<EventText[]> {
  const read = isHttpMessage(input)
    ? await readHttp(input, limits, caller)
    : { json: splitIfBatch(input, limits) };
  const toStore = ({ text, attributes }: EventText): EventText => ({
    text: escapeLoneSurrogates(text, limits),
    attributes,
  });
  if ('json' in read) return readEvents(read.json, limits, toStore);
  return [toStore(readStoredEvent(toJsonFormat(read, limits), limits))];
}

/** A database cannot store one. In valid JSON it stands inside a string, where its escape means the same. */
function escapeLoneSurrogates(json: string, limits: Limits): string {
  const escaped = json.replace(/\p{Cs}/gu, (unit) => JSON.stringify(unit).slice(1, -1));
  if (escaped !== json) checkLimit(Buffer.byteLength(escaped), limits, 'maxEventBytes');
  return escaped;
}

async function readBody({ headers, body }: Source, limits: Limits, limit: keyof Limits): Promise<Uint8Array> {
  checkLimit(Number(headers.get('content-length')) || 0, limits, limit);
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body()) {
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : chunk;
    checkLimit((size += bytes.length), limits, limit);
    chunks.push(bytes);
  }
  return Buffer.concat(chunks);
}
