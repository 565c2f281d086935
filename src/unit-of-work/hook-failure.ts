import { printFailure } from '../internal/print-failure.js';
import { findFinalMux } from '../mux/index.js';
import { currentPublisher } from '../scope.js';
import { skipUnits } from './unit.js';

/** The placeholder event in the `error` notice of a hook that failed. */
class DatabaseHookFailed {}

/** Reports the failure of a database library's hook, which must not change the transaction's outcome. */
export function reportHookFailure(error: unknown, phase: string): void {
  const mux = findFinalMux(skipUnits(currentPublisher()));
  if (mux) mux.reportFailure(error, new DatabaseHookFailed(), `${phase} hook`);
  else printFailure(`The database library's ${phase} hook failed`, error);
}
