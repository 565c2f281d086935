import { describe } from '../../internal/describe.js';
import { CloudEventError, invalid, messageOf } from '../cloud-event-error.js';
import { readTimestamp } from '../envelopes/timestamp.js';
import type { Limits } from '../limits.js';
import { isObject, Places, type Container } from './contents.js';
import type { Paths } from './data-paths.js';
import { rejectLargeIntegers } from './large-integers.js';
import { DATE, jsonTypeOf } from './path-syntax.js';
import { readPaths, type PathNode } from './path-tree.js';
import { isPlaceholder, placeholderIn, UnknownValues } from './unknown-values.js';
import type { ValueType } from './value-type.js';
import type { ValueTypes } from './value-types.js';

/** What the steps of decoding one event share. */
export interface Decoding {
  readonly hasSchema: boolean;
  readonly hasLargeIntegers: boolean;
  /** Set once a value's name is not registered. */
  unknown: UnknownValues | undefined;
}

/** A place in the data, and the name of the value to build there. */
interface Step {
  readonly holder: Container;
  readonly key: string | number;
  readonly name: string;
}

/** Turns the named positions of `root.data` back into Dates and values, in place. */
export async function revive(
  root: Container,
  paths: Paths,
  values: ValueTypes,
  limits: Limits,
  decoding: Decoding,
): Promise<void> {
  const steps = findSteps(root, readPaths(paths, limits), paths);
  if (decoding.hasLargeIntegers && !decoding.hasSchema) {
    const withSchema = new Places();
    for (const { holder, key, name } of steps) if (values.named(name)?.schema) withSchema.add(holder, key);
    rejectLargeIntegers(root, withSchema);
  }
  for (const { holder, key, name } of steps) {
    const type = values.named(name);
    if (name === DATE) holder[key] = toDate(holder[key], paths);
    else if (!type) holder[key] = (decoding.unknown ??= new UnknownValues()).placeholder(name);
    // A value that cannot be built without an unknown one stays unknown.
    else if (!isPlaceholder(holder[key])) {
      const stored = type.schema
        ? await type.schema.validate(holder[key], decoding.hasLargeIntegers)
        : holder[key];
      const lacking = type.isOpaque && decoding.unknown ? placeholderIn(stored) : undefined;
      holder[key] = lacking ?? decodeValue(type, stored);
    }
  }
}

/** From the inside out, and in one pass however many paths there are. */
function findSteps(root: Container, tree: PathNode, { valuePaths }: Paths): Step[] {
  const isShortForm = valuePaths?.includes(':') ?? false;
  const steps: Step[] = [];
  // In the listed form a path has either every index, which `exact` follows, or `*` for each, which `general` follows.
  const visit = (holder: Container, key: string | number, exact?: PathNode, general?: PathNode): void => {
    const value = holder[key];
    if (isObject(value) && (exact?.keys ?? general?.keys ?? general?.wildcard)) {
      const isList = Array.isArray(value);
      for (const inner of isList ? value.keys() : Object.keys(value)) {
        const byKey = exact?.keys?.get(String(inner));
        const named = isList && !isShortForm ? undefined : general?.keys?.get(String(inner));
        const byPattern = named ?? (isList || isShortForm ? general?.wildcard : undefined);
        if (byKey ?? byPattern) visit(value, inner, byKey, byPattern);
      }
    }
    if (typeof value === 'string' && (exact?.isDate || general?.isDate))
      steps.push({ holder, key, name: DATE });
    const names = exact?.names ?? general?.names;
    for (const name of names?.all ?? names?.[jsonTypeOf(value)] ?? []) steps.push({ holder, key, name });
  };
  visit(root, 'data', tree, tree);
  return steps;
}

function decodeValue(type: ValueType, data: unknown): unknown {
  try {
    return type.decode(data);
  } catch (error) {
    if (error instanceof CloudEventError && !type.isOpaque) throw error;
    throw invalid('data', `holds ${describe(data)}, which is no ${type.name}: ${messageOf(error)}`, error);
  }
}

function toDate(text: unknown, { datePaths }: Paths): Date {
  if (typeof text === 'string') {
    const date = new Date(text);
    // A relay may have written the time anew. Years beyond 9999 are no RFC 3339, and come only from us.
    if (!Number.isNaN(date.getTime()) && (readTimestamp(text) ?? date.toJSON() === text)) return date;
  }
  const attribute = datePaths === undefined ? 'datavalues' : 'datadates';
  throw invalid(attribute, 'names a string that is not a time such as "2030-01-31T09:30:00.000Z".');
}
