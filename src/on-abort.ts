const watched = new WeakMap<AbortSignal, Set<() => void>>();

function callAll(this: AbortSignal): void {
  watched.get(this)?.forEach((callback) => callback());
}

/**
 * Calls back on abort, and returns the way to stop listening. All callbacks of a signal share one
 * listener, as Node warns of a leak at the eleventh and takes linear time to add each.
 */
export function onAbort(signal: AbortSignal | undefined, callback: () => void): (() => void) | undefined {
  if (!signal) return undefined;
  const callbacks = watched.get(signal) ?? new Set();
  if (callbacks.size === 0) {
    watched.set(signal, callbacks);
    signal.addEventListener('abort', callAll);
  }
  callbacks.add(callback);
  return () => {
    if (callbacks.delete(callback) && callbacks.size === 0) signal.removeEventListener('abort', callAll);
  };
}
