import { DATABASE, transactionState } from '../internal/process-state.js';

// The contract between units of work and the functions of `typemux/transactions`. A transaction that such a function
// has opened is called managed. Any other `transaction` function is hand-written, and nothing is known about it.

export interface DatabaseInfo {
  /** The pool or client. Two functions with the same object here can share a transaction. */
  readonly database: object;
  readonly isolationLevel: string | undefined;
  readonly readOnly: boolean | undefined;
}

/** One for a transaction and all of its savepoints. */
export interface Outcome {
  /** Set if rows may have committed, although the transaction has failed. */
  doubt?: 'endedEarly' | 'commitInDoubt' | 'rollbackInDoubt';
  /** The classes of the events that its units have dropped. */
  readonly dropped: Set<string>;
}

/** An open transaction or savepoint. */
export interface ManagedTransaction extends DatabaseInfo {
  readonly outcome: Outcome;
  isOpen(): boolean;
  dialect(): string | undefined;
  /** Runs `body` in a savepoint, and rejects unless that was released. */
  savepoint<T>(body: (tx: unknown) => Promise<T>): Promise<T>;
  /** Writes the changes that an ORM still holds in memory. */
  readonly flush: (() => Promise<unknown>) | undefined;
  /** Runs PostgreSQL text with `$1` placeholders, and returns the rows. */
  query(text: string, values: readonly unknown[]): Promise<unknown>;
  /** Whether it has ended without a confirmed commit. */
  hasFailed(): boolean;
  /** Never true for a savepoint. */
  hasCommitted(): boolean;
}

/** By the library's own handle. */
export const managedTransactions = transactionState<ManagedTransaction>();

/** `undefined` for a hand-written function. */
export function databaseOf(transaction: unknown): DatabaseInfo | undefined {
  return (transaction as { [DATABASE]?: DatabaseInfo } | undefined)?.[DATABASE];
}
