import { printFailure } from '../internal/print-failure.js';
import { findFinalMux } from '../mux/index.js';
import { currentPublisher } from '../scope.js';
import { skipUnits } from './unit.js';

/** The placeholder event in the `error` notice of a hook that failed. */
class AfterCommitHookFailed {}

/** Reports the failure of a database library's after-commit hook, which must not look like a rollback. */
export function reportHookFailure(error: unknown): void {
  const mux = findFinalMux(skipUnits(currentPublisher()));
  if (mux) mux.reportFailure(error, new AfterCommitHookFailed(), 'after-commit hook');
  else printFailure('An after-commit hook of the database library failed', error);
}
