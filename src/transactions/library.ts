import { invalidArgument } from '../internal/arguments.js';

export type Body<Tx> = (tx: Tx) => Promise<void>;

/** MariaDB counts as `mysql`. */
export type Dialect = 'postgres' | 'mysql' | 'sqlite';

export type HookPhase = 'before-commit' | 'after-commit' | 'before-rollback';

/** Gives the function to call in place of `hook`. A hook with no phase runs as it is. */
export type HookWrapper = (phase: HookPhase | undefined, hook: () => unknown) => () => Promise<unknown>;

/** What can be done with a library's transaction handle, whoever opened it. */
export interface HandleRules<Tx> {
  /** Runs SQL with `$1` placeholders, and returns the rows. */
  readonly query: (tx: Tx, text: string, values: readonly unknown[]) => PromiseLike<unknown>;
  /** `undefined` for any other database. */
  readonly dialect: (tx: Tx) => Dialect | undefined;
  /** Whether the work has committed or rolled back through the library's own methods. */
  readonly hasEnded?: (tx: Tx) => boolean;
  /** Whether the library sends no ROLLBACK after a refused COMMIT, which on SQLite leaves the transaction open. */
  readonly skipsRollback?: (tx: Tx) => boolean;
  /**
   * Passes this transaction's hooks through `wrap`. A library rejects in the same way for a failed COMMIT and for a
   * failed hook, so replacing a method of the transaction's own objects is the only way to tell them apart.
   */
  readonly wrapHooks?: (tx: Tx, wrap: HookWrapper) => void;
}

/** What differs between the database libraries. */
export interface Library<Tx> extends HandleRules<Tx> {
  /** Identifies the pool. Units with the same object here share a transaction. */
  readonly database: object;
  /** Runs `body` in a new transaction. Commits if it resolves, and rolls back if it rejects. */
  readonly begin: (body: Body<Tx>) => PromiseLike<unknown>;
  /** The same for a savepoint. Without a result, standard SQL is used, which keeps the handle. */
  readonly savepoint?: (tx: Tx, body: Body<Tx>) => PromiseLike<unknown> | undefined;
  /** What the library would share between overlapping transactions, such as its one connection. They take turns. */
  shared?(): object | undefined;
  /** Whether the transaction may commit with no statement to verify it. */
  needsNoCheck?(tx: Tx): boolean;
  /** Runs the queries that the body has returned, and that the library would run before COMMIT. */
  runReturned?(result: unknown): Promise<unknown> | undefined;
  flush?(tx: Tx): Promise<unknown>;
  /** Whether `begin` leaves the option `readOnly` to a statement of ours. */
  readonly ignoresReadOnly?: boolean;
  /** Whether the library gives the same handle to later transactions. */
  readonly reusesHandles?: boolean;
  /** Whether `begin` rejects on a lost connection without waiting for its body. */
  readonly rejectsEarly?: boolean;
}

/** Reads a library's own name for its database or driver. */
export function dialectNamed(name: unknown): Dialect | undefined {
  if (/postgres/.test(String(name))) return 'postgres';
  if (/mysql|maria/.test(String(name))) return 'mysql';
  return /sqlite|sqljs/.test(String(name)) ? 'sqlite' : undefined;
}

export function checkMethod(value: unknown, method: string, caller: string, expected: string): void {
  if (typeof Reflect.get(Object(value) as object, method) !== 'function')
    throw invalidArgument(caller, expected, value);
}
