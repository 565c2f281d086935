import { invalid } from '../cloud-event-error.js';
import type { Attributes } from '../envelopes/attributes.js';
import { readTimestamp } from '../envelopes/timestamp.js';
import type { Limits } from '../limits.js';
import { ANY_INDEX, escapeKey } from './data-paths.js';
import type { ValueType, ValueTypes } from './value-types.js';

interface PathNode {
  isDate?: true;
  /** Innermost first, which is the order of decoding. */
  values?: ValueType[];
  children?: Map<string, PathNode>;
}

/** Turns the named positions back into Dates and values, in place, and in one pass however many paths there are. */
export function revive(
  data: unknown,
  { datePaths, valuePaths }: Attributes,
  values: ValueTypes,
  limits: Limits,
): unknown {
  if (datePaths === undefined && valuePaths === undefined) return data;
  const tree: PathNode = {};
  for (const path of datePaths?.split(',') ?? []) nodeAt(tree, path, 'datadates', limits).isDate = true;
  for (const entry of valuePaths?.split(',') ?? []) {
    const [path = '', names = ''] = entry.split('=', 2);
    if (names === '') throw invalid('datavalues', 'must list paths with names, such as "$.total=money".');
    nodeAt(tree, path, 'datavalues', limits).values = names
      .split('+', limits.maxDepth)
      .reverse()
      .map((name) => values.named(name));
  }
  return reviveAt(data, tree, tree);
}

function nodeAt(tree: PathNode, path: string, attribute: string, { maxDepth }: Limits): PathNode {
  // No data is nested deeper, so the rest of a longer path can match nothing.
  const [start, ...keys] = path.split('.', maxDepth + 2);
  if (start !== '$') throw invalid(attribute, 'must list paths such as "$.placedAt,$.lines.*.due".');
  let node = tree;
  for (const key of keys) {
    const next = (node.children ??= new Map<string, PathNode>()).get(key) ?? {};
    node.children.set(key, next);
    node = next;
  }
  return node;
}

/** `exact` follows the paths with indexes, and `general` those with `*`. */
function reviveAt(value: unknown, exact: PathNode | undefined, general: PathNode | undefined): unknown {
  if (typeof value === 'object' && value !== null && (exact?.children ?? general?.children)) {
    for (const [key, item] of Object.entries(value)) {
      const name = escapeKey(key);
      const revived = reviveAt(
        item,
        exact?.children?.get(name),
        general?.children?.get(Array.isArray(value) ? ANY_INDEX : name),
      );
      if (revived !== item) Object.defineProperty(value, key, { value: revived });
    }
  }
  const plain = typeof value === 'string' && (exact?.isDate ?? general?.isDate) ? toDate(value) : value;
  return (exact?.values ?? general?.values ?? []).reduce((data, type) => type.decode(data), plain);
}

function toDate(text: string): Date {
  const date = new Date(text);
  // A relay may have written the time anew. Years beyond 9999 are no RFC 3339, and come only from us.
  if (!Number.isNaN(date.getTime()) && (readTimestamp(text) ?? date.toJSON() === text)) return date;
  throw invalid('datadates', 'names a string that is not a time such as "2030-01-31T09:30:00.000Z".');
}
