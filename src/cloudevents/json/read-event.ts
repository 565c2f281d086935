import { types } from 'node:util';
import { describe } from '../../internal/describe.js';
import { atIndex, invalid, messageOf } from '../cloud-event-error.js';
import { readAttributes, type Attributes } from '../envelopes/attributes.js';
import { checkLimit, type Limits } from '../limits.js';
import { decodeText, withoutByteOrderMark } from './json-text.js';
import { parseJson, splitBatch, type ParsedJson } from './parse-json.js';

/** A CloudEvent whose attributes are checked, and whose data is not. */
export interface ParsedEvent {
  readonly attributes: Attributes;
  readonly data?: ParsedJson;
  readonly base64?: unknown;
  /** In binary mode, the data is the message's body. */
  readonly body?: Uint8Array;
}

/** The JSON text of a CloudEvent, with its attributes. */
export interface EventText {
  readonly text: string;
  readonly attributes: Attributes;
}

/** Reads one event in the JSON format, given as text, as bytes or as an object. */
export function readEvent(input: unknown, limits: Limits): ParsedEvent & EventText {
  // An object is serialised too. That measures its size, and the event then shares no data with the caller.
  return parseEvent(textOf(isTextOrBytes(input) ? input : stringify(input), limits, 'maxEventBytes'), limits);
}

/**
 * Reads an event that may have come in binary mode, where the limit is that of its body. `toJsonFormat` has made
 * that longer, so the body and the attributes are measured apart.
 */
export function readStoredEvent(text: string, limits: Limits): ParsedEvent & EventText {
  const size = Buffer.byteLength(text);
  if (size > limits.maxEventBytes) {
    const [, base64 = ''] = /"data_base64":"([A-Za-z0-9+/]*={0,2})"\}$/.exec(text) ?? [];
    checkLimit(Math.max(Buffer.byteLength(base64, 'base64'), size - base64.length), limits, 'maxEventBytes');
  }
  return parseEvent(withoutByteOrderMark(text), limits);
}

function parseEvent(text: string, limits: Limits): ParsedEvent & EventText {
  const { value, overflow, hasLargeIntegers } = parseJson(text, limits, 1);
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw invalid(undefined, `must be a JSON object, but is ${describe(value)}.`);
  const members = value as Record<string, unknown>;
  const data = { value: members.data, overflow, hasLargeIntegers };
  return { text, attributes: readAttributes(members), data, base64: members.data_base64 };
}

/** Reads one event or a list of them, and passes each to `use`. If one is invalid, it gives none. */
export async function readEvents<T>(
  input: unknown,
  limits: Limits,
  use: (event: ParsedEvent & EventText) => T | Promise<T>,
): Promise<T[]> {
  if (!Array.isArray(input)) return [await use(readEvent(input, limits))];
  checkLimit(input.length, limits, 'maxBatchLength');
  const results: T[] = [];
  let bytes = 0;
  try {
    for (const item of input) {
      const event = readEvent(item, limits);
      checkLimit((bytes += Buffer.byteLength(event.text)), limits, 'maxBatchBytes');
      results.push(await use(event));
    }
  } catch (error) {
    throw atIndex(results.length, error);
  }
  return results;
}

/** Turns the text or bytes of a batch into a list. */
export function splitIfBatch(input: unknown, limits: Limits): unknown {
  if (!isTextOrBytes(input)) return input;
  const text = textOf(
    input,
    limits,
    limits.maxEventBytes > limits.maxBatchBytes ? 'maxEventBytes' : 'maxBatchBytes',
  );
  return /^\s*\[/.test(text) ? splitBatch(text, limits) : text;
}

function isTextOrBytes(input: unknown): input is string | ArrayBufferLike | Uint8Array {
  return typeof input === 'string' || types.isAnyArrayBuffer(input) || ArrayBuffer.isView(input);
}

function textOf(input: string | ArrayBufferLike | Uint8Array, limits: Limits, limit: keyof Limits): string {
  const view = types.isAnyArrayBuffer(input) ? new Uint8Array(input) : input;
  checkLimit(Buffer.byteLength(view), limits, limit);
  if (typeof view === 'string') return withoutByteOrderMark(view);
  return decodeText(new Uint8Array(view.buffer, view.byteOffset, view.byteLength), undefined);
}

function stringify(input: unknown): string {
  try {
    const text = JSON.stringify(input, refuseLoss) as string | undefined;
    if (text !== undefined) return text;
  } catch (error) {
    throw invalid(undefined, `is not plain JSON (${messageOf(error)}).`, error);
  }
  throw invalid(undefined, `must be a JSON object, its text or its bytes, but is ${describe(input)}.`);
}

/** JSON.stringify would write these as `null` or `{}`. */
function refuseLoss(key: string, value: unknown): unknown {
  if (typeof value === 'number' ? Number.isFinite(value) : !types.isMap(value) && !types.isSet(value))
    return value;
  throw new TypeError(`${JSON.stringify(key.slice(0, 80))} is ${describe(value)}`);
}
