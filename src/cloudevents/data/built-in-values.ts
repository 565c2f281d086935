import { isDeepStrictEqual, types } from 'node:util';
import { classNameOf } from '../../internal/describe.js';
import { decodeBase64 } from '../json/json-text.js';
import { mismatch, type ValueType } from './value-type.js';

const isPair = (item: unknown): boolean => Array.isArray(item) && item.length === 2;
const hasProperties = (): never => mismatch('no named properties, because they would be lost');
const toList = (items: Iterable<unknown>): unknown[] =>
  Object.keys(items).length > 0 ? hasProperties() : [...items];
// A view has no named properties. Object.keys would list every byte.
const toBase64 = (bytes: Uint8Array): string =>
  isDeepStrictEqual(bytes, bytes.subarray())
    ? Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64')
    : hasProperties();
const toBuffer = (data: unknown): Buffer => decodeBase64(data) ?? mismatch('Base64');
const binary = { encode: toBase64, minSize: (bytes: Uint8Array): number => bytes.length };

export const BUILT_IN: Record<'bigint' | 'map' | 'set' | 'bytes' | 'buffer', ValueType> = {
  bigint: {
    name: 'bigint',
    encode: String,
    decode: (data) => (typeof data === 'string' && /^-?\d+$/.test(data) ? BigInt(data) : mismatch('digits')),
  },
  map: {
    name: 'map',
    encode: toList,
    minSize: (map: Map<unknown, unknown>) => map.size * '[0,0],'.length,
    decode: (data) =>
      Array.isArray(data) && data.every(isPair) ? new Map(data) : mismatch('a list of pairs'),
  },
  set: {
    name: 'set',
    encode: toList,
    minSize: (set: Set<unknown>) => set.size * '0,'.length,
    decode: (data) => (Array.isArray(data) ? new Set(data) : mismatch('a list')),
  },
  bytes: { name: 'bytes', ...binary, decode: (data) => new Uint8Array(toBuffer(data)) },
  buffer: { name: 'buffer', ...binary, decode: toBuffer },
};

/** By the name of the class, because each realm has its own Map. A subclass would not come back as itself. */
export function builtInTypeOf(value: object): ValueType | undefined {
  const name = classNameOf(value);
  if (name === 'Map' && types.isMap(value)) return BUILT_IN.map;
  if (name === 'Set' && types.isSet(value)) return BUILT_IN.set;
  if (name === 'Uint8Array' && types.isUint8Array(value)) return BUILT_IN.bytes;
  return name === 'Buffer' && types.isUint8Array(value) ? BUILT_IN.buffer : undefined;
}
