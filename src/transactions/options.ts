import { checkBoolean, checkChoice, checkOptions } from '../internal/arguments.js';

/**
 * The options that every function of `typemux/transactions` takes. The defaults are those of your database.
 *
 * @example
 * const options: TransactionOptions = { isolationLevel: 'serializable' };
 */
export interface TransactionOptions {
  isolationLevel?: 'read uncommitted' | 'read committed' | 'repeatable read' | 'serializable' | undefined;
  readOnly?: boolean | undefined;
}

/**
 * Runs `body` in a transaction, and rejects unless that committed. Pass it to `unitOfWork` or to an inbox.
 *
 * @example
 * const transaction: TransactionFunction<Transaction> = pgliteTransaction(db);
 */
// With a plain function type, TypeScript would infer no `tx` from an inline call of pgTransaction(pool).
export type TransactionFunction<Tx> = (<T>(body: (tx: Tx) => Promise<T>) => Promise<T>) & {
  readonly name: string;
};

const LEVELS = ['read uncommitted', 'read committed', 'repeatable read', 'serializable'];

export function checkTransactionOptions(
  options: TransactionOptions,
  caller: string,
  more: readonly string[] = [],
): void {
  checkOptions(options, ['isolationLevel', 'readOnly', ...more], caller);
  if (options.isolationLevel !== undefined)
    checkChoice(options.isolationLevel, LEVELS, caller, 'isolationLevel');
  if (options.readOnly !== undefined) checkBoolean(options.readOnly, caller, 'readOnly');
}

/** The options as they follow BEGIN in SQL. The isolation level is one of the fixed choices. */
export function transactionModes({ isolationLevel, readOnly }: TransactionOptions): string {
  return [isolationLevel && `isolation level ${isolationLevel}`, readOnly && 'read only']
    .filter(Boolean)
    .join(' ');
}
