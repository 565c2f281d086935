import { invalid } from '../cloud-event-error.js';
import type { Limits } from '../limits.js';
import type { Paths } from './data-paths.js';
import { ANY, DATE, JSON_TYPES, unescapeKey, type JsonType } from './path-syntax.js';
import { unknownValue } from './unknown-values.js';
import { isValueName } from './value-types.js';

/** The entries of `datadates` and `datavalues`, by the steps of their paths. */
export class PathNode {
  isDate = false;
  /** Innermost first, which is the order of decoding. In the short form they depend on the JSON type. */
  names: Partial<Record<JsonType | 'all', readonly string[]>> | undefined;
  wildcard: PathNode | undefined;
  keys: Map<string, PathNode> | undefined;

  child(step: string): PathNode {
    if (step === ANY) return (this.wildcard ??= new PathNode());
    const key = unescapeKey(step);
    const child = (this.keys ??= new Map<string, PathNode>()).get(key) ?? new PathNode();
    this.keys.set(key, child);
    return child;
  }
}

export function readPaths({ datePaths, valuePaths }: Paths, limits: Limits): PathNode {
  const tree = new PathNode();
  for (const path of datePaths?.split(',') ?? []) nodeAt(tree, path, 'datadates', limits).isDate = true;
  for (const entry of valuePaths?.split(',') ?? []) {
    const [path = '', written = ''] = entry.split('=', 2);
    if (written === '') throw invalid('datavalues', 'must list paths with names, such as "$.total=money".');
    const type = JSON_TYPES.find((name) => written.endsWith(`:${name}`));
    const names = (type ? written.slice(0, -type.length - 1) : written).split('+', limits.maxDepth + 1);
    // A later syntax may also change what the paths mean, so it fails even if its path matches nothing.
    const unreadable = names.find((name) => !isValueName(name) && name !== DATE);
    if (unreadable !== undefined) throw unknownValue(unreadable);
    (nodeAt(tree, path, 'datavalues', limits).names ??= {})[type ?? 'all'] = names.reverse();
  }
  return tree;
}

function nodeAt(tree: PathNode, path: string, attribute: string, { maxDepth }: Limits): PathNode {
  // No data is nested deeper, so the rest of a longer path can match nothing.
  const [start, ...steps] = path.split('.', maxDepth + 2);
  if (start !== '$') throw invalid(attribute, 'must list paths such as "$.placedAt,$.lines.*.due".');
  return steps.reduce((node, step) => node.child(step), tree);
}
