/** Raises a process warning, which `process.on('warning')` can tell apart by its code. */
export function warn(code: `TYPEMUX_${string}`, message: string): void {
  process.emitWarning(message, { type: 'TypemuxWarning', code });
}

export type Warn = typeof warn;

/** Returns a `warn` that raises each message once. Messages must not hold text from outside, or they pile up. */
export function createWarnOnce(): Warn {
  const raised = new Set<string>();
  return (code, message) => {
    if (raised.has(message)) return;
    raised.add(message);
    warn(code, message);
  };
}
