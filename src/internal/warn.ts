/** Raises a process warning, which `process.on('warning')` can tell apart by its code. */
export function warn(code: `TYPEMUX_${string}`, message: string): void {
  process.emitWarning(message, { type: 'TypemuxWarning', code });
}
