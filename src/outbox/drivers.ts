import { invalidArgument } from '../internal/arguments.js';

/** A connection, as pg-boss takes one. */
export interface Sql {
  executeSql(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>;
}

export interface Transaction extends Sql {
  /** Set where the driver knows. Otherwise the database has to be asked. */
  readonly isOpen?: (() => boolean) | undefined;
}

type Result = { rows: unknown[] } | unknown[];

/** The members by which each driver's handle is known. No driver is imported. */
interface Handle extends Partial<Sql> {
  // pg and PGlite
  query?(text: string, values: unknown[]): Promise<Result>;
  getTransactionStatus?(): string | null;
  closed?: boolean;
  execProtocol?: unknown;
  // Kysely
  executeQuery?(query: object): Promise<Result>;
  // Drizzle
  _?: {
    session?: {
      prepareQuery(
        query: object,
        fields: undefined,
        name: undefined,
        asArrays: false,
      ): { execute(): Promise<Result> };
    };
  };
}

export function adapt(tx: unknown): Transaction {
  const handle = Object(tx) as Handle;
  if (handle.execProtocol) {
    throw new TypeError(
      'add() got PGlite itself. Pass the tx of db.transaction(): after a hand-written BEGIN, consumers would see events that may yet roll back.',
    );
  }
  const run = runnerOf(handle);
  if (!run) {
    throw invalidArgument(
      'add',
      'a transaction of pg, Kysely, Drizzle or PGlite, or an object with executeSql',
      tx,
      'Give unitOfWork its transaction option.',
    );
  }
  return {
    async executeSql(text, values = []) {
      const result = await run(text, values);
      return Array.isArray(result) ? { rows: result } : result;
    },
    isOpen: handle.getTransactionStatus
      ? () => handle.getTransactionStatus?.() !== 'I'
      : typeof handle.closed === 'boolean' && 'rollback' in handle
        ? () => !handle.closed
        : undefined,
  };
}

function runnerOf(handle: Handle): ((sql: string, values: unknown[]) => Promise<Result>) | undefined {
  const session = handle._?.session;
  if (session)
    return (sql, params) => session.prepareQuery({ sql, params }, undefined, undefined, false).execute();
  const executeQuery = handle.executeQuery?.bind(handle);
  if (executeQuery) {
    return (sql, parameters) =>
      executeQuery({ sql, parameters, query: { kind: 'RawNode' }, queryId: { queryId: 'typemux' } });
  }
  return (
    handle.executeSql?.bind(handle) ??
    (typeof handle.query === 'function' ? handle.query.bind(handle) : undefined)
  );
}

export function notInTransaction(cause?: unknown): TypeError {
  return new TypeError(
    'add() got a handle with no open transaction, so its events would be stored whatever became of your data. ' +
      'Pass the tx that beforeCommit gets: not a pool, and not one that has committed or rolled back.',
    { cause },
  );
}
