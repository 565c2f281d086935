const callbacksBySignal = new WeakMap<AbortSignal, Set<() => void>>();

function callAll(this: AbortSignal): void {
  callbacksBySignal.get(this)?.forEach((callback) => callback());
}

/**
 * Calls `callback` on abort, and returns a function that removes it. All callbacks of a signal share one
 * listener, because Node warns of a leak at the eleventh listener and takes linear time to add each.
 */
export function onAbort(signal: AbortSignal | undefined, callback: () => void): (() => void) | undefined {
  if (!signal) return undefined;
  const callbacks = callbacksBySignal.get(signal) ?? new Set();
  if (callbacks.size === 0) {
    callbacksBySignal.set(signal, callbacks);
    signal.addEventListener('abort', callAll);
  }
  callbacks.add(callback);
  return () => {
    if (callbacks.delete(callback) && callbacks.size === 0) signal.removeEventListener('abort', callAll);
  };
}

/** Resolves with the value, or with `undefined` if the signal aborts first. The caller must then handle a rejection. */
export function untilAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<{ value: T } | undefined> {
  // Promise.race against one long-lived abort promise would retain every result until the abort.
  return new Promise((resolve, reject) => {
    // The promise is still observed below, so that its rejection is not an unhandled one.
    if (signal.aborted) resolve(undefined);
    const removeAbortListener = onAbort(signal, () => resolve(undefined));
    void promise.then((value) => resolve({ value }), reject).then(removeAbortListener);
  });
}

/** Whether an error was caused by the abort of this signal. */
export function isAbort(error: unknown, signal: AbortSignal): boolean {
  return signal.aborted && (error === signal.reason || (error as Error | undefined)?.name === 'AbortError');
}

/** The signal of jsdom has no `throwIfAborted`, and in older versions no `reason`. */
export function abortReason(signal: AbortSignal | undefined): unknown {
  return signal?.reason ?? new DOMException('This operation was aborted', 'AbortError');
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortReason(signal);
}
