import { types } from 'node:util';
import { classNameOf } from '../../internal/describe.js';
import { invalid } from '../cloud-event-error.js';
import { allIn, isReadable, Places, type Container } from './contents.js';
import { pathOf, type Validation } from './standard-schema.js';

// JSON has one text for two values: 1234567890123456800 is a 64-bit id, and also how JavaScript writes the double
// 1234567890123456768. Who wrote the event says which is likelier, and the schema has the last word.

/** A schema that stops at its first issue could otherwise run once for each integer. */
const MAX_SINGLE_RETRIES = 4;

/** Whether it is beyond the safe range, and its digits are those that JavaScript writes for a double. */
function hasTwoForms(value: unknown): value is number | bigint {
  if (typeof value !== 'number' && typeof value !== 'bigint') return false;
  const size = Math.abs(Number(value));
  // From 1e21 on, JavaScript writes an exponent.
  return size > Number.MAX_SAFE_INTEGER && size < 1e21 && String(Number(value)) === String(value);
}

/** Not a value that only looks like one, such as a subclass of Array, or a number of big.js, whose prototype is a plain object. */
function isJsonContainer(value: unknown): value is Container {
  if (!isReadable(value)) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null || Array.isArray(prototype) || Object.getPrototypeOf(prototype) === null;
}

/** Calls `visit` for the member `key` of `holder`, and then for all below it, unless it returns false. */
function walk(
  holder: Container,
  key: PropertyKey,
  visit: (holder: Container, key: PropertyKey) => unknown,
): void {
  const value = holder[key];
  if (visit(holder, key) !== false && isJsonContainer(value))
    for (const inner of Object.keys(value)) walk(value, inner, visit);
}

/** Turns parsed bigints into numbers, in place: those that a number holds exactly, and with `all` those that it writes the same. */
export function preferNumbers(root: Container, all: boolean): void {
  walk(root, 'data', (holder, key) => {
    const value = holder[key];
    if (hasTwoForms(value) && (all || BigInt(Number(value)) === value)) holder[key] = Number(value);
  });
}

/** Throws for a parsed bigint that no schema will see. */
export function rejectLargeIntegers(root: Container, withSchema: Places): void {
  walk(root, 'data', (holder, key) => {
    const value = holder[key];
    if (withSchema.has(holder, key)) return false;
    if (typeof value === 'bigint') throw tooLargeNumber(String(value));
    return true;
  });
}

export function tooLargeNumber(token: string): Error {
  const orSchema = /^-?\d+$/.test(token)
    ? ', or give the class a schema, which gets an integer as a bigint'
    : '';
  return invalid(
    'data',
    `holds ${token.slice(0, 40)}, which a JavaScript number would change. Send it as a string${orSchema}.`,
  );
}

/**
 * Validates the data as it is. An integer gets its other form where the schema refuses it, and where the schema has
 * made a rounded bigint of the number.
 */
export async function validateExactly(
  data: unknown,
  validate: (data: unknown) => Validation | Promise<Validation>,
): Promise<Validation> {
  const root = { data: copyOf(data) };
  const [refused, rounded] = [new Places(), new Places()];
  for (let round = 0; ; round++) {
    let result: Validation;
    try {
      // A schema may change its input, and must not do so twice.
      result = await validate(copyOf(root.data));
    } catch (error) {
      // As arithmetic on the wrong form does.
      if (changeRefused(root, [], refused)) continue;
      throw error;
    }
    if (result.issues) {
      const paths = round < MAX_SINGLE_RETRIES ? result.issues.map(pathOf) : [[]];
      if (!paths.map((path) => changeRefused(root, path, refused)).includes(true)) return result;
    } else if (!changeRounded(root, result.value, rounded)) return result;
  }
}

function copyOf(data: unknown): unknown {
  if (types.isDate(data) && classNameOf(data) === 'Date') return new Date(data);
  if (!isJsonContainer(data)) return data;
  if (Array.isArray(data)) return data.map(copyOf);
  return Object.fromEntries(Object.entries(data).map(([key, item]) => [key, copyOf(item)]));
}

/** Gives the integer at this place its other form, unless that is `done`. Says whether it did. */
function change(holder: Container, key: PropertyKey, done: Places): boolean {
  const value = holder[key];
  if (!hasTwoForms(value) || done.has(holder, key)) return false;
  done.add(holder, key);
  holder[key] = typeof value === 'number' ? BigInt(String(value)) : Number(value);
  return true;
}

function changeRefused(root: Container, path: readonly PropertyKey[], done: Places): boolean {
  let [start, startKey]: [Container, PropertyKey] = [root, 'data'];
  for (const step of path) {
    const inner: unknown = start[startKey];
    if (!isJsonContainer(inner) || !Object.hasOwn(inner, step)) return false;
    [start, startKey] = [inner, step];
  }
  let hasChanged = false;
  walk(start, startKey, (holder, key) => void (hasChanged = change(holder, key, done) || hasChanged));
  return hasChanged;
}

/** Looks for the rounded digits of each number at its place in the output, and then anywhere, because it may have moved. */
function changeRounded(root: Container, output: unknown, done: Places): boolean {
  const given = digitsIn(root.data);
  const anywhere = digitsIn(output);
  const visit = (holder: Container, key: string, made: unknown): boolean => {
    const value = holder[key];
    if (isJsonContainer(value)) {
      const visitInner = (inner: string): boolean =>
        visit(value, inner, isReadable(made) && Object.hasOwn(made, inner) ? made[inner] : undefined);
      return Object.keys(value).map(visitInner).includes(true);
    }
    if (typeof value !== 'number' || !hasTwoForms(value) || made === value) return false;
    const digits = String(BigInt(Math.abs(value)));
    if (digits === String(Math.abs(value)) || !anywhere.has(digits)) return false;
    return (!given.has(digits) || digitsIn(made).has(digits)) && change(holder, key, done);
  };
  return visit(root, 'data', output);
}

/** The long runs of digits in all bigints and strings. */
function digitsIn(data: unknown): Set<string> {
  const texts = [...allIn(data)].filter((value) => typeof value === 'bigint' || typeof value === 'string');
  return new Set(texts.flatMap((text) => String(text).match(/[1-9]\d{15,}/g) ?? []));
}
