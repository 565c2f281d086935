import { AsyncLocalStorage } from 'node:async_hooks';
import type { Publisher } from '../publisher.js';
import { runInScope } from '../scope.js';
import { currentUnit, skipUnits } from '../unit-of-work/internals.js';

type Method = () => Promise<unknown>;

export interface TransactionHost {
  readonly tx: unknown;
  withTransaction(...args: unknown[]): Promise<unknown>;
  withoutTransaction(method: Method): Promise<unknown>;
  isTransactionActive(): boolean;
}

/** The connections of all wrapped adapters. */
const connections = new WeakSet<object>();

/** By connection: the unit that was in scope when a method for another connection was called. */
const suspended = new AsyncLocalStorage<ReadonlyMap<object, Publisher>>();

/**
 * Puts each method's events where its rows go. A host joins and leaves transactions without telling its adapter, so
 * its two public methods have to be replaced.
 */
export function followHost(host: TransactionHost, connection: object): void {
  connections.add(connection);
  const withTransaction = host.withTransaction.bind(host);
  const withoutTransaction = host.withoutTransaction.bind(host);

  host.withTransaction = (...args) =>
    suspendOther(connection, () => {
      const isInOwnUnit = currentUnit()?.transaction?.database === connection;
      const joined = !isInOwnUnit && host.isTransactionActive() && suspended.getStore()?.get(connection);
      return joined ? runInScope(joined, () => withTransaction(...args)) : withTransaction(...args);
    });

  // Its rows commit at once, so its events leave every unit that a host has opened.
  host.withoutTransaction = (method) =>
    suspendOther(connection, (isInOther) => {
      const unit = currentUnit();
      const leaves = unit && (isInOther || host.isTransactionActive());
      return withoutTransaction(leaves ? () => runInScope(skipUnits(unit), method) : method);
    });
}

function suspendOther<T>(connection: object, run: (isInOther: boolean) => T): T {
  const unit = currentUnit();
  const other = unit?.transaction?.database;
  if (!unit || !other || other === connection || !connections.has(other)) return run(false);
  return suspended.run(new Map(suspended.getStore()).set(other, unit), run, true);
}

export function isTransactionHost(provider: object): provider is TransactionHost {
  const prototype = Object(Object.getPrototypeOf(provider)) as object;
  return 'withoutTransaction' in prototype && 'isTransactionActive' in prototype;
}
