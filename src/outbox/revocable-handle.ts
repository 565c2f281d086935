import { managedTransactions } from '../unit-of-work/managed-transaction.js';

// After a timeout the handler still has its `tx`, and the connection behind it goes back to the pool. Most libraries
// refuse the handle of an ended transaction. pg, PGlite, postgres.js and Drizzle would run its queries in whatever
// transaction has the connection next.

type Callable = (...args: unknown[]) => unknown;

interface PooledClient {
  end(): Promise<void>;
}

/** A member by which each library that refuses ended handles is recognised. */
const SAFE_LIBRARIES = [
  '$queryRawUnsafe',
  'queryBuilder',
  'afterCommit',
  'getUnitOfWork',
  'queryRunner',
  'executeQuery',
];

const has = (handle: unknown, member: string): boolean =>
  Reflect.get(Object(handle) as object, member) !== undefined;
const isPooledClient = (handle: unknown): handle is PooledClient =>
  ['release', 'end', 'escapeLiteral'].every((member) => has(handle, member));

/** Returns the handle to give to handlers: `tx` itself, or a proxy that throws once the signal has aborted. */
export function revocable(tx: unknown, signal: AbortSignal): unknown {
  const isDrizzleOrPostgresJs = has(tx, 'selectDistinct') || has(tx, 'unsafe');
  const isSafe =
    !isDrizzleOrPostgresJs && (isPooledClient(tx) || SAFE_LIBRARIES.some((member) => has(tx, member)));
  const handle = isSafe ? tx : guard(tx, signal);
  const managed = managedTransactions.get(tx as object);
  if (managed && handle !== tx) {
    managedTransactions.set(handle as object, {
      ...managed,
      savepoint: (body) => managed.savepoint((nested) => body(revocable(nested, signal))),
    });
  }
  return handle;
}

/** Closes a `pg` client. Its pool then replaces it, and every way to reach it fails, also one around `tx`. */
export function closeIfPooledClient(tx: unknown): void {
  if (isPooledClient(tx)) tx.end().catch(() => undefined);
}

/** Guards a handle, and the query builders and nested transactions that come from it. */
function guard(value: unknown, signal: AbortSignal): unknown {
  if (Object(value) !== value || value instanceof Promise) return value;

  const call = (fn: Callable, self: unknown, args: unknown[], opensSavepoint: boolean): unknown => {
    signal.throwIfAborted();
    const guarded = opensSavepoint
      ? args.map((arg) => (typeof arg === 'function' ? guardBody(arg as Callable, signal) : arg))
      : args;
    return guard(fn.apply(self, guarded), signal);
  };
  return new Proxy(value as object, {
    apply: (target, self, args: unknown[]) => call(target as Callable, self, args, false),
    get(target, key) {
      const member: unknown = Reflect.get(target, key);
      if (typeof member === 'function' && key !== 'constructor') {
        return (...args: unknown[]) =>
          call(member as Callable, target, args, key === 'transaction' || key === 'savepoint');
      }
      // Drizzle's relational queries are reached as tx.query.table.findMany().
      if (key !== 'query' || typeof member !== 'object' || member === null) return member;
      return new Proxy(member, { get: (tables, table) => guard(Reflect.get(tables, table), signal) });
    },
  });
}

/** A savepoint's body never ends after the abort, because the library would then send ROLLBACK TO. */
function guardBody(body: Callable, signal: AbortSignal): Callable {
  return async (nested) => {
    try {
      return await body(guard(nested, signal));
    } finally {
      if (signal.aborted) await new Promise(() => undefined);
    }
  };
}
