import { AsyncLocalStorage } from 'node:async_hooks';
import { currentPublisher, runInScope } from '../../scope.js';
import { currentUnit, openUnits, skipUnits, type UnitInternals } from '../../unit-of-work/internals.js';

type Method = () => Promise<unknown>;

export interface TransactionHost {
  readonly tx: unknown;
  withTransaction(...args: unknown[]): Promise<unknown>;
  withoutTransaction(method: Method): Promise<unknown>;
  isTransactionActive(): boolean;
}

/** For each host that has opened a transaction around the caller: the latest unit that was seen on that transaction. */
const hostUnits = new AsyncLocalStorage<ReadonlyMap<TransactionHost, UnitInternals>>();

/** Runs a method for which `host` has just opened a transaction or a savepoint, in the scope of its unit. */
export function runAsUnitOf(host: TransactionHost | undefined, method: Method): Promise<unknown> {
  const unit = currentUnit();
  if (!host || !unit) return method();
  const units = new Map(hostUnits.getStore()).set(host, unit);
  const hosts = [...units.keys()];
  // Otherwise the handlers would write in the transactions of the method's callers, and publish outside them.
  unit.leaveTransactions = (deliver) =>
    hosts.reduce((run, each) => () => each.withoutTransaction(run) as Promise<void>, deliver)();
  return hostUnits.run(units, method);
}

/**
 * Puts each method's events where its rows go. A host joins and leaves transactions without telling its adapter, so
 * its two public methods have to be replaced.
 */
export function followHost(host: TransactionHost): void {
  const withTransaction = host.withTransaction.bind(host);
  const withoutTransaction = host.withoutTransaction.bind(host);

  host.withTransaction = (...args) =>
    withLatestUnits((units) => {
      const joined = host.isTransactionActive() && units.get(host);
      // A scope that the user has opened inside the unit, with a Recorder for example, stays.
      const moves = joined && (currentUnit() !== undefined || currentPublisher() === skipUnits(joined));
      return moves ? runInScope(joined, () => withTransaction(...args)) : withTransaction(...args);
    });

  // Its rows commit at once, so its events leave every unit that a host has opened.
  host.withoutTransaction = (method) =>
    withLatestUnits((units) => {
      const unit = currentUnit();
      const leaves = unit && (host.isTransactionActive() || [...units.values()].includes(unit));
      return withoutTransaction(leaves ? () => runInScope(skipUnits(unit), method) : method);
    });
}

/** Since a host was last called, `unitOfWork` may have opened savepoints in its transaction. */
function withLatestUnits<T>(run: (units: ReadonlyMap<TransactionHost, UnitInternals>) => T): T {
  const known = hostUnits.getStore();
  if (!known) return run(new Map());
  const open = openUnits(currentPublisher());
  const units = new Map(known);
  for (const [host, unit] of known)
    units.set(host, open.find((each) => sharesTransaction(each, unit)) ?? unit);
  return hostUnits.run(units, run, units);
}

function sharesTransaction(unit: UnitInternals | undefined, other: UnitInternals): boolean {
  return (
    unit !== undefined &&
    (unit.transaction?.outcome === other.transaction?.outcome || sharesTransaction(unit.outer, other))
  );
}

export function isTransactionHost(provider: object): provider is TransactionHost {
  const prototype = Object(Object.getPrototypeOf(provider)) as object;
  return 'withoutTransaction' in prototype && 'isTransactionActive' in prototype;
}
