/**
 * One value for the whole process. The ES build, the CommonJS build and other installed copies all find
 * the same one, so neither a name nor the shape of its value may ever change.
 */
export function processWide<T>(name: string, create: () => T): T {
  return ((globalThis as Record<symbol, T | undefined>)[Symbol.for(`typemux.${name}`)] ??= create());
}
