import { processWide } from './internal/process-state.js';

/** `mux` is the core of the mux that is about to deliver the event, or `undefined` if the event is being held. */
export type Watcher = (event: object, mux: object | undefined) => void;

/**
 * Those who need the moment of a `publish`, as its cause and its span are gone when a held event is delivered.
 * Empty unless causality or tracing is in use.
 */
export const watchers = processWide('watchers', () => new Set<Watcher>());

export function announce(event: object, mux?: object): void {
  for (const watcher of watchers) watcher(event, mux);
}
