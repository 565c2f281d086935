import { isObject } from './contents.js';
import { ANY, escapeKey, jsonTypeOf, type JsonType } from './path-syntax.js';

// In the short form of `datavalues`, each entry says which JSON type it applies to: "$.lines.*.discount=money:object".
// So one entry also serves values among nulls, in a Map or in a record.

/** A position that holds a value or a Date, or that leads to one. */
export interface Mark {
  names: string;
  children: Map<string, Mark> | undefined;
}

/** What stands at one position. */
interface Item {
  readonly key: string;
  readonly data: unknown;
  readonly mark: Mark | undefined;
}

/** An object with up to this many values is taken for a fixed shape, and its keys are named. */
const MAX_NAMED_KEYS = 8;

/** `undefined` if it would be longer than `maxLength`. */
export function writeShortForm(data: unknown, root: Mark, maxLength: number): string | undefined {
  const entries: string[] = [];
  let length = 0;
  // `items` are all that the path matches.
  const write = (items: readonly Item[], path: string): void => {
    for (const [type, names] of namesByType(items) ?? []) {
      if (!names) continue;
      const entry = `${path}=${names}:${type}`;
      length += entry.length;
      entries.push(entry);
    }
    if (length > maxLength) return;
    const children = childrenOf(items);
    const byKey = groupByKey(children);
    const isCollection =
      byKey.size > MAX_NAMED_KEYS || items.some((item) => item.mark?.children && Array.isArray(item.data));
    if (isCollection && isUniform(children)) write(children, `${path}.${ANY}`);
    else for (const [key, group] of byKey) write(group, `${path}.${escapeKey(key)}`);
  };
  write([{ key: '$', data, mark: root }], '$');
  return length <= maxLength ? entries.join() : undefined;
}

/** `undefined` if the JSON type does not tell which value an item is. */
function namesByType(items: readonly Item[]): Map<JsonType, string> | undefined {
  const byType = new Map<JsonType, string>();
  for (const { data, mark } of items) {
    const type = jsonTypeOf(data);
    const names = mark?.names ?? '';
    const earlier = byType.get(type);
    if (earlier === undefined) byType.set(type, names);
    else if (earlier !== names) return undefined;
  }
  return byType;
}

/** Whether the same entries hold for each item, at every depth. */
function isUniform(items: readonly Item[]): boolean {
  if (items.length === 1) return true;
  return namesByType(items) !== undefined && [...groupByKey(childrenOf(items)).values()].every(isUniform);
}

/** None if there is no mark below any of the items. */
function childrenOf(items: readonly Item[]): Item[] {
  const children: Item[] = [];
  if (!items.some(({ mark }) => mark?.children)) return children;
  for (const { data, mark } of items) {
    if (!isObject(data)) continue;
    for (const key of Object.keys(data))
      children.push({ key, data: data[key], mark: mark?.children?.get(key) });
  }
  return children;
}

/** Only the keys at which some item has a mark. */
function groupByKey(items: readonly Item[]): Map<string, Item[]> {
  const byKey = new Map<string, Item[]>();
  for (const { key, mark } of items) if (mark && !byKey.has(key)) byKey.set(key, []);
  for (const item of items) byKey.get(item.key)?.push(item);
  return byKey;
}
