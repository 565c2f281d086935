import { invalidArgument } from '../internal/arguments.js';
import { describe } from '../internal/describe.js';
import { queryDrizzle } from '../transactions/drizzle.js';
import { queryKysely, type KyselyHandle } from '../transactions/kysely.js';
import { rowsOf } from '../transactions/placeholders.js';
import { managedTransactions } from '../unit-of-work/managed-transaction.js';

/** A connection, as pg-boss takes one. */
export interface Sql {
  executeSql(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>;
}

export interface Transaction extends Sql {
  /** Set if the driver knows. Otherwise the database has to be asked. */
  readonly isOpen?: (() => boolean) | undefined;
}

type Query = (text: string, values: unknown[]) => Promise<unknown>;

/** The members by which the handle of a hand-written transaction is recognised. No driver is imported. */
interface Handle extends Partial<Sql>, Partial<KyselyHandle> {
  // pg and PGlite
  query?: Query;
  getTransactionStatus?(): string | null;
  closed?: boolean;
  execProtocol?: unknown;
  // Drizzle
  selectDistinct?: unknown;
}

/** The libraries whose handles work only through `typemux/transactions`, each with a member that identifies it. */
const MANAGED_ONLY = {
  prismaTransaction: '$queryRawUnsafe',
  knexTransaction: 'queryBuilder',
  sequelizeTransaction: 'afterCommit',
  postgresJsTransaction: 'unsafe',
  mikroOrmTransaction: 'getUnitOfWork',
};

/** Lets the outbox run SQL on the handle of any supported library. */
export function adapt(tx: unknown): Transaction {
  const handle = Object(tx) as Handle;
  const managed = managedTransactions.get(handle);
  const query = managed?.query.bind(managed) ?? queryOf(handle, tx);
  const isDriverOpen = openCheckOf(managed && !('getTransactionStatus' in handle) ? {} : handle);
  return {
    async executeSql(text, values = []) {
      const rows = await query(text, values);
      if (Array.isArray(rows)) return { rows };
      // Some drivers return nothing for a statement that has no result.
      if (/^\s*lock\b/.test(text)) return { rows: [] };
      throw unexpectedRows(rows);
    },
    isOpen: managed ? () => managed.isOpen() && (isDriverOpen?.() ?? true) : isDriverOpen,
  };
}

function queryOf(handle: Handle, tx: unknown): Query {
  if (handle.execProtocol) {
    throw new TypeError(
      'add() got PGlite itself. Pass the tx of db.transaction(): after a hand-written BEGIN, consumers would see events that may yet roll back.',
    );
  }
  if (handle.selectDistinct) return (text, values) => queryDrizzle(handle, text, values);
  if (handle.executeQuery) return (text, values) => queryKysely(handle as KyselyHandle, text, values);
  const run = handle.executeSql ?? handle.query;
  if (typeof run === 'function') return async (text, values) => rowsOf(await run.call(handle, text, values));

  const [needed] = Object.entries(MANAGED_ONLY).find(([, member]) => Reflect.get(handle, member)) ?? [];
  if (needed) {
    throw new TypeError(
      `The outbox cannot use this library's handle from a hand-written transaction. Use ${needed}() from typemux/transactions.`,
    );
  }
  const hint =
    tx === undefined
      ? 'Give unitOfWork its transaction option.'
      : 'Use a function from typemux/transactions.';
  throw invalidArgument('add', 'an open transaction, or an object with executeSql', tx, hint);
}

function openCheckOf(handle: Handle): (() => boolean) | undefined {
  if (handle.getTransactionStatus) return () => handle.getTransactionStatus?.() !== 'I';
  return typeof handle.closed === 'boolean' && 'rollback' in handle ? () => !handle.closed : undefined;
}

export function unexpectedRows(got: unknown): TypeError {
  return new TypeError(
    `The outbox expected rows as objects with their column names, but the transaction returned ${describe(got)}. ` +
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
