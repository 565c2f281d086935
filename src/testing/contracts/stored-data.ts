// Looks at encoded data, which shows what a decoded event may hide: a constructor can fill in what is missing.

type Leaf = string | number | boolean | null;

/** The values of JSON data that hold no others, by their path. The items of a list share the step `[*]`. */
function leavesOf(data: unknown, path = 'data'): [path: string, value: Leaf][] {
  const entries = typeof data === 'object' && data !== null ? Object.entries(data) : [];
  if (entries.length === 0) return [[path, typeof data === 'object' ? null : (data as Leaf)]];
  return entries.flatMap(([key, item]) =>
    leavesOf(item, Array.isArray(data) ? `${path}[*]` : `${path}.${key}`),
  );
}

/** How many values of the kept data a sample says nothing about, because it has a null or an empty list there. */
export function countUnchecked(kept: unknown, sample: unknown): number {
  const gaps = leavesOf(sample).flatMap(([path, value]) => (value === null ? path : []));
  const isInGap = (path: string): boolean =>
    gaps.some((gap) => path === gap || path.startsWith(`${gap}.`) || path.startsWith(`${gap}[`));
  return leavesOf(kept).filter(([path, value]) => value !== null && isInGap(path)).length;
}

/**
 * The paths of the kept values that are gone once the event is decoded and encoded again. A value may move, and a number may become its digits. A field may
 * be dropped, unless the samples have a new one, which is then probably its new name.
 */
export function lostPaths(kept: unknown, encodedAgain: unknown, samples: readonly unknown[]): string[] {
  const [before, after] = [leavesOf(kept), leavesOf(encodedAgain)];
  const keptPaths = new Set(before.map(([path]) => path));
  const paths = new Set(samples.flatMap((sample) => leavesOf(sample).map(([path]) => path)));
  const hasNewPath = [...paths].some((path) => !keptPaths.has(path));
  const lost = before.filter(
    ([path, value]) =>
      value !== null &&
      (paths.has(path) || hasNewPath) &&
      !after.some(
        ([now, item]) =>
          item !== null && String(item) === String(value) && (now === path || !keptPaths.has(now)),
      ),
  );
  return [...new Set(lost.map(([path]) => path))];
}
