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

/** Gives the promise's value, or `undefined` if the signal aborts first. The promise is then the caller's to watch. */
export function untilAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<{ value: T } | undefined> {
  // Not Promise.race with one lasting promise, which would keep every result until the abort.
  return new Promise((resolve, reject) => {
    if (signal.aborted) return resolve(undefined);
    const leaveSignal = onAbort(signal, () => resolve(undefined));
    void promise.then((value) => resolve({ value }), reject).then(leaveSignal);
  });
}

/** Whether an error is only the work's way of obeying the signal. */
export function isAbort(error: unknown, signal: AbortSignal): boolean {
  return signal.aborted && (error === signal.reason || (error as Error | undefined)?.name === 'AbortError');
}
