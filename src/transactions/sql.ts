import { invalidArgument } from '../internal/arguments.js';
import { describe } from '../internal/describe.js';
import { managedTransactions } from '../unit-of-work/internals.js';
import { findOpenCheck, findOwnQuery, findQuery, isPgliteItself, kindOf, type Query } from './handles.js';

/** A connection, as pg-boss takes one. */
export interface Sql {
  executeSql(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>;
}

export interface Transaction extends Sql {
  /** `undefined` if the driver does not know. A statement may have ended the transaction, so the database has to be asked. */
  isOpen(): boolean | undefined;
  /** Set for a function of `typemux/transactions`. */
  readonly hasFailed?: (() => boolean) | undefined;
}

/** The name under which to prepare a statement, or `undefined` to run it unnamed. */
export type NameStatement = (text: string) => string | undefined;

/** Lets the outbox run SQL on the handle of any supported library. A library that cannot prepare statements ignores `nameOf`. */
export function adapt(tx: unknown, nameOf?: NameStatement): Transaction {
  const managed = managedTransactions.get(tx as object);
  const query = managed?.query.bind(managed) ?? queryOfHandWritten(tx);
  const queryPrepared = nameOf && kindOf(tx).queryPrepared;
  // PGlite's `closed` says no more than a managed transaction knows.
  const isDriverOpen = managed && 'closed' in Object(tx) ? undefined : findOpenCheck(tx);
  return {
    async executeSql(text, values = []) {
      // A rollback can come between two statements of one `add`. The second would then commit on its own.
      if (managed?.isOpen() === false) throw notInTransaction();
      const name = queryPrepared && nameOf(text);
      const rows = await (name ? queryPrepared(tx as never, name, text, values) : query(text, values));
      if (Array.isArray(rows)) return { rows };
      // Some drivers return nothing for a statement that has no result.
      if (/^\s*lock\b/.test(text)) return { rows: [] };
      throw unexpectedRows(rows);
    },
    isOpen: () => (managed?.isOpen() ?? true) && isDriverOpen?.(),
    hasFailed: managed?.hasFailed.bind(managed),
  };
}

function queryOfHandWritten(tx: unknown): Query {
  if (isPgliteItself(tx)) {
    throw new TypeError(
      'add() got PGlite itself. Pass the tx of db.transaction(): after a hand-written BEGIN, consumers would see events that may yet roll back.',
    );
  }
  const { needs } = kindOf(tx);
  const query = needs ? findOwnQuery(tx) : findQuery(tx);
  if (query) return query;
  if (needs) {
    throw new TypeError(
      `The outbox cannot use this library's handle from a hand-written transaction. Use ${needs}() from typemux/transactions.`,
    );
  }
  const hint =
    tx === undefined
      ? 'Give unitOfWork its transaction option.'
      : 'Use a function from typemux/transactions.';
  throw invalidArgument('add', 'an open transaction, or an object with executeSql', tx, hint);
}

export function unexpectedRows(got: unknown): TypeError {
  return new TypeError(
    `The outbox expected rows as objects with their column names, but the transaction returned ${describe(got)} without them. ` +
      'Use a function from typemux/transactions, and no setting that renames columns or returns rows as arrays.',
  );
}

export function notInTransaction(cause?: unknown): TypeError {
  return new TypeError(
    'add() got a handle with no open transaction, so its events would be stored whatever became of your data. ' +
      'Pass the tx that beforeCommit gets: not a pool, and not one that has committed or rolled back.',
    { cause },
  );
}
