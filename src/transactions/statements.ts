import type { Outcome } from '../unit-of-work/internals.js';
import { isClientTimeout, isNoTransaction, notCommitted } from './errors.js';
import type { Body, Library } from './library.js';
import { transactionModes, type TransactionOptions } from './options.js';

// The SQL that typemux itself sends in a transaction, for each dialect.

// MySQL replaces a savepoint of the same name, so each needs its own.
let lastSavepoint = 0;
const savepointName = (): string => `typemux_${++lastSavepoint}`;
const ignore = (): undefined => undefined;

export async function savepoint<Tx>(library: Library<Tx>, tx: Tx, body: Body<Tx>): Promise<unknown> {
  const own = library.savepoint?.(tx, body);
  if (own) return own;
  const name = savepointName();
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

export async function makeReadOnly<Tx>(
  library: Library<Tx>,
  tx: Tx,
  options: TransactionOptions,
): Promise<void> {
  const dialect = library.dialect(tx);
  if (dialect === 'sqlite')
    throw new TypeError('SQLite has no read-only transactions. Remove the option readOnly.');
  const modes = transactionModes(options);
  // MySQL takes the modes only before a transaction, so the library's empty one is replaced.
  const statements =
    dialect === 'mysql'
      ? ['rollback', `set transaction ${modes.replace(' read only', ', read only')}`, 'begin']
      : ['set transaction read only'];
  for (const text of statements) await library.query(tx, text, []);
}

/**
 * SQLite keeps a transaction open when it refuses COMMIT. Refused here, the body fails and the library rolls back.
 * Otherwise the library gets an empty transaction to commit. Returns whether it has committed.
 */
export async function commitOnSqlite<Tx>(library: Library<Tx>, tx: Tx): Promise<boolean> {
  if (!library.skipsRollback?.(tx) || library.dialect(tx) !== 'sqlite') return false;
  await library.query(tx, 'commit', []);
  await library.query(tx, 'begin', []).then(undefined, ignore);
  return true;
}

/** Finds out, when the work is over, whether its transaction or savepoint is still the one that it started in. */
export interface Check {
  /** Rejects unless the rows can still commit. */
  beforeCommit(): Promise<void>;
  /** Never rejects. */
  beforeRollback(): Promise<void>;
}

/**
 * No library notices that a transaction has ended early, and each sends COMMIT or ROLLBACK as if it were open.
 *
 * - PostgreSQL aborts a transaction at any SQL error, and then answers COMMIT with a rollback. SAVEPOINT fails in such a
 *   transaction, and outside any.
 * - MySQL and SQLite end a transaction at a deadlock, at DDL or at `insert or rollback`, and then commit each further
 *   statement at once. A savepoint from the start is gone by then. On PostgreSQL, that marker would cost a subtransaction.
 */
export async function startCheck<Tx>(
  library: Library<Tx>,
  tx: Tx,
  outcome: Outcome,
  isNested: boolean,
): Promise<Check> {
  const send = async (text: string): Promise<unknown> => library.query(tx, text, []);
  const dialect = library.dialect(tx);
  const name = savepointName();
  // A driver that prepares every statement may be unable to send SAVEPOINT. It can still run flat transactions.
  const hasMarker =
    (dialect === 'mysql' || dialect === 'sqlite') &&
    (await send(`savepoint ${name}`).then(() => true, ignore));

  async function beforeCommit(): Promise<void> {
    if (library.hasEnded?.(tx)) {
      outcome.doubt = 'endedEarly';
      throw notCommitted();
    }
    if (library.needsNoCheck?.(tx)) return;
    try {
      await send(
        hasMarker ? `release savepoint ${name}` : dialect === 'postgres' ? `savepoint ${name}` : 'select 1',
      );
    } catch (error) {
      if (hasMarker || isNoTransaction(error)) outcome.doubt = 'endedEarly';
      else if (!isNested && isClientTimeout(error)) outcome.doubt = 'rollbackInDoubt';
      if (hasMarker) await restart();
      throw notCommitted(error);
    }
  }

  /**
   * In a new transaction, what the outer units go on to write is rolled back with them. SQLite also needs one for the
   * library's ROLLBACK, after whose failure a library may take its connection to be in a transaction for good.
   */
  async function restart(): Promise<void> {
    await send('rollback').catch(ignore);
    if (isNested || dialect === 'sqlite') await send('begin').catch(ignore);
  }

  return {
    beforeCommit,
    async beforeRollback() {
      // PostgreSQL would log an error for each aborted transaction, so it is asked only if events depend on the answer.
      if (hasMarker || (!isNested && outcome.dropped.size > 0)) await beforeCommit().catch(ignore);
    },
  };
}
