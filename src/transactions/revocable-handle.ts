import { managedTransactions } from '../unit-of-work/internals.js';
import { kindOf } from './handles.js';

// After a timeout the handler still has its `tx`, and the connection behind it goes back to the pool.

type Callable = (...args: unknown[]) => unknown;

/** Returns the handle to give to handlers: `tx` itself, or a proxy that throws once the signal has aborted. */
export function revocable(tx: unknown, signal: AbortSignal): unknown {
  const handle = kindOf(tx).outlivesTransaction ? guard(tx, signal) : tx;
  const managed = managedTransactions.get(tx as object);
  if (managed && handle !== tx) {
    managedTransactions.set(handle as object, {
      ...managed,
      savepoint: (body) => managed.savepoint((nested) => body(revocable(nested, signal))),
    });
  }
  return handle;
}

/** Guards a handle, and the query builders and nested transactions that come from it. A method also has its `owner`. */
function guard(value: unknown, signal: AbortSignal, owner?: object, opensSavepoint = false): unknown {
  if (Object(value) !== value || value instanceof Promise) return value;

  return new Proxy(value as object, {
    apply(target, self, args: unknown[]) {
      signal.throwIfAborted();
      const guarded = args.map((arg) =>
        opensSavepoint && typeof arg === 'function' ? guardBody(arg as Callable, signal) : arg,
      );
      return guard(Reflect.apply(target as Callable, owner ?? self, guarded), signal);
    },
    get(target, key) {
      const member: unknown = Reflect.get(target, key);
      if (typeof member === 'function' && key !== 'constructor')
        return guard(member, signal, target, key === 'transaction' || key === 'savepoint');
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
