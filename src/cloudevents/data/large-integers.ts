import { invalid } from '../cloud-event-error.js';
import { allIn, isPlainObject, Places, type Container } from './contents.js';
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

const otherForm = (value: number | bigint): number | bigint =>
  typeof value === 'number' ? BigInt(String(value)) : Number(value);

const isJsonContainer = (value: unknown): value is Container => Array.isArray(value) || isPlainObject(value);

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
  return invalid(
    'data',
    `holds ${token.slice(0, 40)}, which a JavaScript number would change. Send it as a string, or give the class a schema, which gets an integer as a bigint.`,
  );
}

/**
 * Validates the data as it is. An integer gets its other form, in place, where the schema refuses it, and
 * where the schema has made a rounded bigint of the number.
 */
export async function validateExactly(
  data: unknown,
  validate: (data: unknown) => Validation | Promise<Validation>,
): Promise<Validation> {
  const root = { data };
  const given = allIn(data);
  const [refused, rounded] = [new Places(), new Places()];
  for (let round = 0; ; round++) {
    let result: Validation;
    try {
      result = await validate(root.data);
    } catch (error) {
      // As arithmetic on the wrong form does.
      if (change(root, [], refused)) continue;
      throw error;
    }
    if (result.issues) {
      const paths = round < MAX_SINGLE_RETRIES ? result.issues.map(pathOf) : [[]];
      if (!paths.map((path) => change(root, path, refused)).includes(true)) return result;
      continue;
    }
    const output = allIn(result.value);
    const wasMade = (value: unknown): boolean => output.has(value) && !given.has(value);
    const wasRounded = (value: number | bigint): boolean =>
      String(BigInt(value)) !== String(value) && [BigInt(value), String(BigInt(value))].some(wasMade);
    if (!change(root, [], rounded, wasRounded)) return result;
  }
}

/** Gives the chosen integers at and below `path` their other form, unless they are `done`. Says whether there were any. */
function change(
  root: Container,
  path: readonly PropertyKey[],
  done: Places,
  isChosen: (value: number | bigint) => boolean = () => true,
): boolean {
  let [start, startKey]: [Container, PropertyKey] = [root, 'data'];
  for (const step of path) {
    const inner: unknown = start[startKey];
    if (!isJsonContainer(inner) || !Object.hasOwn(inner, step)) return false;
    [start, startKey] = [inner, step];
  }
  let hasChanged = false;
  walk(start, startKey, (holder, key) => {
    const value = holder[key];
    if (!hasTwoForms(value) || done.has(holder, key) || !isChosen(value)) return;
    done.add(holder, key);
    hasChanged = Reflect.set(holder, key, otherForm(value)) || hasChanged;
  });
  return hasChanged;
}
