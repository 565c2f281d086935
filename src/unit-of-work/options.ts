import { checkBoolean, checkFunction, checkOptions, invalidArgument } from '../internal/arguments.js';
import { rejectOtherVersion } from '../internal/process-state.js';
import { findInternals, type TypeMux } from '../mux/index.js';

/**
 * How a unit of work uses your database.
 *
 * @example
 * const options: UnitOfWorkOptions<void, Transaction> = { transaction: pgliteTransaction(db) };
 */
export interface UnitOfWorkOptions<T, Tx> {
  /** Runs `body` in a transaction, and rejects unless that committed. It may call `body` again to retry. */
  transaction?: Transactor<NoInfer<T>, Tx> | undefined;
  /**
   * Runs inside the transaction with the held events, then with those that it published itself. A function is
   * awaited. A mux's handlers run serially. The members of a list run in order. A failure rolls back.
   */
  beforeCommit?: BeforeCommit<Tx> | readonly BeforeCommit<Tx>[] | undefined;
  /** For a separate transaction: delivers at its own commit, past the units around it. */
  independent?: boolean | undefined;
  /** If it returns or resolves with true, the unit rolls back, drops its events and resolves with the result. */
  rollbackIf?: ((result: NoInfer<T>) => boolean | PromiseLike<boolean>) | undefined;
  /** With `false`, the unit resolves at the commit, and delivery continues in the background. */
  waitForHandlers?: boolean | undefined;
}

export type BeforeCommit<Tx> = ((events: readonly object[], tx: Tx) => unknown) | TypeMux;

export interface Transactor<T, Tx> {
  (body: (tx: Tx) => Promise<T>): Promise<T>;
  // Every function has this. With a bare signature, TypeScript would infer no Tx from a generic function.
  readonly name: string;
}

const OPTIONS = ['transaction', 'beforeCommit', 'independent', 'rollbackIf', 'waitForHandlers'];

export function checkUnitOptions<T, Tx>(options: UnitOfWorkOptions<T, Tx>): void {
  checkOptions(options, OPTIONS, 'unitOfWork');
  const { transaction, beforeCommit, independent = false, rollbackIf, waitForHandlers = true } = options;
  if (transaction !== undefined) checkFunction(transaction, 'unitOfWork', 'transaction');
  if (rollbackIf !== undefined) checkFunction(rollbackIf, 'unitOfWork', 'rollbackIf');
  checkBoolean(independent, 'unitOfWork', 'independent');
  checkBoolean(waitForHandlers, 'unitOfWork', 'waitForHandlers');
  if (beforeCommit === undefined) return;
  const isList = Array.isArray(beforeCommit) && beforeCommit.length > 0;
  for (const step of isList ? (beforeCommit as unknown[]) : [beforeCommit]) {
    if (typeof step === 'function' || findInternals(step)) continue;
    rejectOtherVersion(step, 'mux', 'unitOfWork');
    throw invalidArgument(
      'unitOfWork',
      'a mux or a function as beforeCommit, or a non-empty list of them',
      step,
    );
  }
}
