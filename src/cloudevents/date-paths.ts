import { invalid } from './cloud-event-error.js';
import { readTimestamp } from './timestamp.js';

// A Date travels as an ISO string, which any language reads. The attribute `datadates` says which strings
// were Dates, as in "$.placedAt,$.lines.*.due". Its characters need no escaping in an HTTP header, which
// several SDKs would not undo.

export type Path = readonly (string | number)[];

const ANY_INDEX = '*';

function escape(key: string | number): string {
  return String(key).replace(/\W/g, (unit) => `~${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

const exactPath = (path: Path): string => ['$', ...path.map(escape)].join('.');
const wildcardPath = (path: Path): string =>
  ['$', ...path.map((key) => (typeof key === 'number' ? ANY_INDEX : escape(key)))].join('.');

/** One `*` path stands for all the elements of an array, unless a true string sits at such a place too. */
export function writeDatePaths(dates: readonly Path[], stringsInArrays: readonly Path[]): string | undefined {
  if (dates.length === 0) return undefined;
  const ambiguous = new Set(stringsInArrays.map(wildcardPath));
  return [
    ...new Set(
      dates.map((path) => (ambiguous.has(wildcardPath(path)) ? exactPath(path) : wildcardPath(path))),
    ),
  ].join();
}

interface PathNode {
  isDate?: true;
  children: Map<string, PathNode>;
}

/** Turns the named strings back into Dates, in place, and in one pass however many paths there are. */
export function reviveDates(data: unknown, paths: string): unknown {
  const tree: PathNode = { children: new Map() };
  for (const path of paths.split(',')) {
    const [start, ...keys] = path.split('.');
    if (start !== '$') throw invalid('datadates', 'must list paths such as "$.placedAt,$.lines.*.due".');
    let node = tree;
    for (const key of keys) {
      const next = node.children.get(key) ?? { children: new Map<string, PathNode>() };
      node.children.set(key, next);
      node = next;
    }
    node.isDate = true;
  }
  return revive(data, tree, tree);
}

function revive(value: unknown, exact: PathNode | undefined, general: PathNode | undefined): unknown {
  if (typeof value === 'string' && (exact?.isDate ?? general?.isDate)) {
    const date = new Date(value);
    // A relay may have written the time anew. Years beyond 9999 are no RFC 3339, and come only from us.
    if (!Number.isNaN(date.getTime()) && (readTimestamp(value) ?? date.toJSON() === value)) return date;
    throw invalid('datadates', 'names a string that is not a time such as "2030-01-31T09:30:00.000Z".');
  }
  if (typeof value !== 'object' || value === null || !(exact ?? general)) return value;
  for (const [key, item] of Object.entries(value)) {
    const name = escape(key);
    const revived = revive(
      item,
      exact?.children.get(name),
      general?.children.get(Array.isArray(value) ? ANY_INDEX : name),
    );
    if (revived !== item) Object.defineProperty(value, key, { value: revived });
  }
  return value;
}
