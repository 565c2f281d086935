import { checkContextEntries, type ContextEntries } from '../cloudevents/internals.js';
import { checkFunction, checkOptions } from '../internal/arguments.js';
import type { TypeMux } from '../mux/index.js';
import type { Outbox } from '../outbox/index.js';
import { outboxInternalsOf } from '../outbox/internals.js';

/**
 * The options of `TypeMuxModule`.
 *
 * @example
 * const options: TypeMuxModuleOptions = { outbox, configure: (mux) => mux.use(causality()) };
 */
export interface TypeMuxModuleOptions {
  /** Stores the registered events, and feeds the `@ConsumerGroup` providers. */
  outbox?: Outbox | undefined;
  /** Values that are read at `publish`, and restored for each handler of that event. */
  context?: ContextEntries | undefined;
  /** Called at start-up with the application's mux, that of `@BeforeCommit()`, and that of each consumer group. Add interceptors here. */
  configure?: ((mux: TypeMux) => unknown) | undefined;
}

export function checkModuleOptions(options: TypeMuxModuleOptions): TypeMuxModuleOptions {
  checkOptions(options, ['outbox', 'context', 'configure'], 'TypeMuxModule.forRoot');
  if (options.outbox !== undefined) outboxInternalsOf(options.outbox, 'TypeMuxModule.forRoot');
  if (options.configure !== undefined) checkFunction(options.configure, 'TypeMuxModule.forRoot', 'configure');
  if (options.context !== undefined) checkContextEntries(options.context, 'TypeMuxModule.forRoot');
  return options;
}
