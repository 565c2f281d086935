export function notCommitted(cause?: unknown): Error {
  const message =
    'The transaction was not committed: an SQL error or a deadlock aborted it, its connection was lost, or a ' +
    'statement or a timeout ended it. After a deadlock, run the whole unit again. To continue after another SQL error, run ' +
    'that statement in a nested unitOfWork().';
  return Object.assign(new Error(message, { cause }), { code: 'TYPEMUX_NOT_COMMITTED' });
}

/** SQLSTATE classes for data, constraint, state, serialisation and trigger errors; Prisma's and SQLite's codes. */
const ROLLBACK_CODE =
  /^(?:(?:22|23|25|40|P0)[0-9A-Z]{3}$|P20(?:02|03|28|34)$|(?:ERR_)?SQLITE_|TYPEMUX_NOT_COMMITTED)/;

/** Whether a failed COMMIT was refused by the database, as opposed to left without an answer. */
export function isConfirmedRollback(error: unknown): boolean {
  return hasCode(error, ROLLBACK_CODE);
}

/** A serialisation failure or a deadlock, after which the same transaction may well succeed. P2034 is Prisma's code. */
export function isConflict(error: unknown): boolean {
  return hasCode(error, /^(?:40001|40P01|P2034)$/);
}

/** PostgreSQL's answer to every statement after an SQL error. */
export function isInFailedTransaction(error: unknown): boolean {
  return hasCode(error, /^25P02$/);
}

export function isLockTimeout(error: unknown): boolean {
  return hasCode(error, /^55P03$/);
}

/** Looks in each place where a library keeps the database's code or error. */
function hasCode(error: unknown, pattern: RegExp, depth = 0): boolean {
  if (typeof error !== 'object' || error === null || depth > 4) return false;
  const { code, originalCode, sqlState, cause, original, driverError, meta, driverAdapterError } =
    error as Record<string, unknown>;
  return (
    [code, originalCode, sqlState].some((value) => typeof value === 'string' && pattern.test(value)) ||
    [cause, original, driverError, meta, driverAdapterError].some((inner) =>
      hasCode(inner, pattern, depth + 1),
    )
  );
}

/** PostgreSQL's code for it, or the message of Kysely or PGlite for an ended transaction. */
export function isNoTransaction(error: unknown): boolean {
  return hasCode(error, /^25P01$/) || hasMessage(error, /^transaction is (already|closed)/i);
}

/** The `query_timeout` of `pg`, which stops waiting and leaves the statement running. */
export function isClientTimeout(error: unknown): boolean {
  return hasMessage(error, /Query read timeout/);
}

/** Drizzle wraps the driver's error. */
function hasMessage(error: unknown, pattern: RegExp): boolean {
  const { message, cause } = Object(error) as { message?: string; cause?: unknown };
  return pattern.test(message ?? '') || (cause !== undefined && hasMessage(cause, pattern));
}
