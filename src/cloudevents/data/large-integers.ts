import { invalid } from '../cloud-event-error.js';
import type { ParsedJson } from '../json/parse-json.js';
import { findIn, isPlainObject, type Container } from './contents.js';
import { pathOf, type Validation } from './standard-schema.js';

// JSON has one text for two values: 1234567890123456800 is a 64-bit id, and also how JavaScript writes the double
// 1234567890123456768. Who wrote the event says which is likelier, and the schema has the last word.

/** How the data holds such integers, if it has any. */
export type IntegerForm = 'numbers' | 'bigints' | undefined;

/** From 1e21 on, JavaScript writes an exponent. */
const isLarge = (value: unknown): value is number =>
  typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER && Math.abs(value) < 1e21;

const toNumber = (value: unknown): unknown =>
  typeof value === 'bigint' && isLarge(Number(value)) && String(Number(value)) === String(value)
    ? Number(value)
    : value;

const isJsonContainer = (value: unknown): value is Container => Array.isArray(value) || isPlainObject(value);

function mapLeaves(data: unknown, convert: (leaf: unknown) => unknown): unknown {
  if (Array.isArray(data)) return data.map((item) => mapLeaves(item, convert));
  if (!isPlainObject(data)) return convert(data);
  return Object.fromEntries(Object.entries(data).map(([key, item]) => [key, mapLeaves(item, convert)]));
}

/** Chooses the form of the parsed integers, and refuses a number that would change. */
export function readNumbers(
  { value, overflow, hasLargeIntegers }: ParsedJson,
  hasSchema: boolean,
  isFromTypemux: boolean,
): { data: unknown; integers: IntegerForm } {
  if (overflow) throw wouldChange(overflow);
  if (!hasLargeIntegers) return { data: value, integers: undefined };
  if (hasSchema && !isFromTypemux) return { data: value, integers: 'bigints' };
  const data = mapLeaves(value, toNumber);
  const left = hasSchema
    ? undefined
    : (findIn(data, (item) => typeof item === 'bigint') as bigint | undefined);
  if (left !== undefined) throw wouldChange(String(left));
  return { data, integers: 'numbers' };
}

function wouldChange(token: string): Error {
  return invalid(
    'data',
    `holds ${token.slice(0, 40)}, which a JavaScript number would change. Send it as a string, or give the class a schema, which gets an integer as a bigint.`,
  );
}

/** Validates the data as it is. An integer whose form the schema does not take is offered in the other form. */
export async function validateExactly(
  data: unknown,
  integers: IntegerForm,
  validate: (data: unknown) => Validation | Promise<Validation>,
): Promise<Validation> {
  const attempt = async (input: unknown): Promise<Validation | undefined> => {
    try {
      return await validate(input);
    } catch {
      // As arithmetic on the wrong form does. Any other failure comes again in the last call.
      return undefined;
    }
  };
  const rounded = new Set<unknown>();
  const exact = mapLeaves(data, (leaf) => {
    if (integers === 'bigints' || !isLarge(leaf)) return leaf;
    if (String(BigInt(leaf)) !== String(leaf)) rounded.add(BigInt(leaf)).add(String(BigInt(leaf)));
    return BigInt(String(leaf));
  });
  if (integers === 'numbers') {
    const result = await attempt(data);
    if (result && !result.issues && findIn(result.value, (item) => rounded.has(item)) === undefined)
      return result;
  }
  const result = await attempt(exact);
  if (result && !result.issues) return result;
  return validate((result?.issues.map(pathOf) ?? [[]]).reduce(withNumbersAt, exact));
}

/** Changes `data` in place. */
function withNumbersAt(data: unknown, [key, ...rest]: readonly PropertyKey[]): unknown {
  if (key === undefined) return mapLeaves(data, toNumber);
  if (isJsonContainer(data) && Object.hasOwn(data, key)) data[key] = withNumbersAt(data[key], rest);
  return data;
}
