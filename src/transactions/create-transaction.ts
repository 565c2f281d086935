import { setImmediate } from 'node:timers/promises';
import { invalidArgument } from '../internal/arguments.js';
import { DATABASE } from '../internal/process-state.js';
import { managedTransactions, type DatabaseInfo } from '../unit-of-work/internals.js';
import { isConfirmedRollback, notCommitted } from './errors.js';
import type { TransactionFunction, TransactionOptions } from './options.js';

export type Body<Tx> = (tx: Tx) => Promise<void>;

/** What differs between the database libraries. */
export interface Library<Tx> {
  /** Identifies the pool. Units with the same object here share a transaction. */
  readonly database: object;
  /** Runs `body` in a new transaction. Commits if it resolves, and rolls back if it rejects. */
  begin(body: Body<Tx>): PromiseLike<unknown>;
  /** The same for a savepoint. The default uses standard SQL, and keeps the handle. */
  savepoint?(tx: Tx, body: Body<Tx>): PromiseLike<unknown>;
  /** Runs SQL with `$1` placeholders, and returns the rows. */
  query(tx: Tx, text: string, values: readonly unknown[]): PromiseLike<unknown>;
  /** Rejects if the transaction can no longer commit. The default runs `select 1`. */
  verify?(tx: Tx): unknown;
  flush?(tx: Tx): Promise<unknown>;
  /** Whether the library gives the same handle to later transactions. */
  readonly reusesHandles?: boolean;
  /** Whether `begin` rejects on a lost connection without waiting for its body. */
  readonly rejectsEarly?: boolean;
}

export function createTransaction<Tx extends object>(
  library: Library<Tx>,
  { isolationLevel }: TransactionOptions,
): TransactionFunction<Tx> {
  const info: DatabaseInfo = { database: library.database, isolationLevel };
  const transaction: TransactionFunction<Tx> = (body) =>
    run(library, info, (own) => library.begin(own), body);
  return Object.assign(transaction, { [DATABASE]: info });
}

/** Runs `body` in the transaction or savepoint that `begin` opens, and registers its handle meanwhile. */
async function run<Tx extends object, T>(
  library: Library<Tx>,
  info: DatabaseInfo,
  begin: (body: Body<Tx>) => PromiseLike<unknown>,
  body: (tx: Tx) => Promise<T>,
  isParentOpen?: () => boolean,
): Promise<T> {
  // Kept here, because libraries change results (postgres.js awaits arrays) and replace errors.
  let outcome: { result: T } | { error: unknown } | undefined;
  let [ended, hasReturned, inDoubt, hasSucceeded] = [false, false, false, false];
  const isOpen = (): boolean => !ended && (isParentOpen?.() ?? true);

  async function runBody(tx: Tx): Promise<void> {
    const parent = isParentOpen && managedTransactions.get(tx);
    managedTransactions.set(tx, {
      ...info,
      isOpen,
      isInDoubt: () => inDoubt,
      hasFailed: () => hasReturned && !hasSucceeded,
      query: async (text, values) => library.query(tx, text, values),
      flush: library.flush?.bind(library, tx),
      savepoint: (nested) => run(library, info, (own) => savepoint(library, tx, own), nested, isOpen),
    });
    try {
      const result = await body(tx);
      if (!isOpen()) throw notCommitted();
      await verify(library, tx);
      outcome = { result };
    } catch (error) {
      outcome = { error };
      throw error;
    } finally {
      ended = true;
      if (parent) managedTransactions.set(tx, parent);
      else if (library.reusesHandles) managedTransactions.delete(tx);
    }
  }

  try {
    await new Promise((resolve, reject) => {
      // postgres.js rejects as soon as its connection is lost, and still sends ROLLBACK when a body ends later. By
      // then the connection may serve another transaction. So the library never hears the end of such a body.
      const abandonIfLost = async (): Promise<void> => {
        // A body that the lost connection failed can end before the library has rejected.
        if (library.rejectsEarly && outcome && 'error' in outcome) await setImmediate();
        if (!hasReturned && isParentOpen?.() !== false) return;
        reject(notCommitted());
        await new Promise(() => undefined);
      };
      begin((tx) => runBody(tx).finally(abandonIfLost)).then(resolve, reject);
    });
  } catch (error) {
    if (outcome && 'error' in outcome) throw outcome.error;
    inDoubt = outcome !== undefined && !isParentOpen && !isConfirmedRollback(error);
    throw error;
  } finally {
    ended = hasReturned = true;
  }
  // Knex resolves at once when the body calls rollback() itself.
  if (!outcome) throw notCommitted();
  if ('error' in outcome) throw outcome.error;
  hasSucceeded = true;
  return outcome.result;
}

// After an SQL error that the body caught, PostgreSQL answers COMMIT with a rollback, and most libraries resolve.
async function verify<Tx>(library: Library<Tx>, tx: Tx): Promise<void> {
  try {
    await (library.verify ? library.verify(tx) : library.query(tx, 'select 1', []));
  } catch (error) {
    throw notCommitted(error);
  }
}

async function savepoint<Tx>(library: Library<Tx>, tx: Tx, body: Body<Tx>): Promise<unknown> {
  if (library.savepoint) return library.savepoint(tx, body);
  const name = `typemux_${nextSavepoint++}`;
  await library.query(tx, `savepoint ${name}`, []);
  try {
    await body(tx);
    return await library.query(tx, `release savepoint ${name}`, []).then(undefined, (error: unknown) => {
      throw notCommitted(error);
    });
  } catch (error) {
    await library.query(tx, `rollback to savepoint ${name}`, []);
    await library.query(tx, `release savepoint ${name}`, []);
    throw error;
  }
}

// MySQL replaces a savepoint of the same name, so each needs its own.
let nextSavepoint = 1;

export function checkMethod(value: unknown, method: string, caller: string, expected: string): void {
  if (typeof Reflect.get(Object(value) as object, method) !== 'function')
    throw invalidArgument(caller, expected, value);
}
