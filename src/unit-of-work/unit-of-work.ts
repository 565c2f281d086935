import { checkFunction } from '../internal/arguments.js';
import type { Publisher } from '../publisher.js';
import { currentPublisher, runInScope } from '../scope.js';
import { deliverCommitted } from './after-commit.js';
import { runBeforeCommit } from './before-commit.js';
import { checkUnitOptions, type UnitOfWorkOptions } from './options.js';
import { placeUnit } from './placement.js';
import { withSavepoint } from './savepoint.js';
import { checkChanges } from './schedule/route-change.js';
import { noteCommit, noteRollback } from './uncertain-outcomes.js';
import { Unit, type Placement } from './unit.js';

type Work<T, Tx> = (tx: Tx) => T | PromiseLike<T>;

/**
 * Holds the events published in `work`, and delivers them only after it has committed. On a failure none
 * is delivered, and the error reaches the caller unchanged.
 *
 * @example
 * await unitOfWork(() => placeOrder('42'), { transaction: pgTransaction(pool) });
 */
export function unitOfWork<T, Tx>(
  work: (tx: Tx) => T | PromiseLike<T>,
  options: UnitOfWorkOptions<T, Tx> = {},
): Promise<T> {
  return unitOfWorkIn(currentPublisher(), work, options);
}

/** Like `unitOfWork` in the scope of `publisher`, without the cost of that scope. `transaction` is called outside it. */
export function unitOfWorkIn<T, Tx>(
  publisher: Publisher | undefined,
  work: Work<T, Tx>,
  options: UnitOfWorkOptions<T, Tx>,
): Promise<T> {
  // Not an async function, which would wrap the unit's promise in another.
  try {
    checkFunction(work, 'unitOfWork', 'the work');
    checkUnitOptions(options);
    // Decided now: a pool may call `body` from the scope of the request that freed the connection.
    const placement = placeUnit(publisher, options.transaction, options.independent ?? false);
    const { enclosing, boundary } = placement;
    if (boundary === 'none' && !options.beforeCommit && !options.rollbackIf)
      return holdEvents(work, options, placement);
    if (boundary !== 'managed' || !Unit.is(enclosing)) return transact(work, options, placement);
    return withSavepoint(enclosing, (savepoint) =>
      transact(work, { ...options, transaction: savepoint as typeof options.transaction }, placement),
    );
  } catch (error) {
    return Promise.reject(error);
  }
}

/** With no transaction and nothing to run before the commit, a unit only holds its events. */
async function holdEvents<T, Tx>(
  work: Work<T, Tx>,
  options: UnitOfWorkOptions<T, Tx>,
  placement: Placement,
): Promise<T> {
  const unit = new Unit(placement, false);
  unit.begin(unit.outer?.tx);
  const ticket = placement.host?.openUnits.add();
  try {
    const result = await runInScope(unit, () => work(unit.tx as Tx));
    checkBeforeCommit(unit);
    const delivering = commit(unit, options.waitForHandlers !== false);
    if (delivering) await delivering;
    return result;
  } catch (error) {
    rollBack(unit);
    throw error;
  } finally {
    placement.host?.openUnits.remove(ticket as number);
  }
}

/** Fails while that can still undo the rows. */
function checkBeforeCommit(unit: Unit): void {
  unit.outer?.checkCapacity(unit.held.length);
  if (unit.changes) checkChanges(unit, unit.changes.all);
}

/** Returns what the caller has to wait for. */
function commit(unit: Unit, waitForHandlers: boolean): Promise<void> | undefined {
  noteCommit(unit);
  const { host, publications } = unit;
  const events = unit.commit();
  if (events.length === 0) return undefined;
  const deliver = (): Promise<void> =>
    host
      ? host.afterCommit(unit, publications, waitForHandlers)
      : deliverCommitted(events, unit.enclosing, unit.handled);
  const delivering = unit.leaveTransactions ? unit.leaveTransactions(deliver) : deliver();
  return waitForHandlers || host ? delivering : undefined;
}

function rollBack(unit: Unit): void {
  noteRollback(unit);
  unit.rollBack();
}

async function transact<T, Tx>(
  work: Work<T, Tx>,
  options: UnitOfWorkOptions<T, Tx>,
  placement: Placement,
): Promise<T> {
  const { transaction, beforeCommit, waitForHandlers = true } = options;
  let unit = new Unit(placement, beforeCommit !== undefined);
  let attempt: Promise<T> | undefined;

  const body = (tx: Tx): Promise<T> => {
    if (attempt) {
      rollBack(unit);
      unit = new Unit(placement, beforeCommit !== undefined);
    }
    unit.begin(tx, transaction);
    return (attempt = runInScope(unit, () => runAttempt(unit, work, options)));
  };

  const ticket = placement.host?.openUnits.add();
  try {
    if (transaction) {
      // In the unit's scope, what the library's hooks publish belongs to the unit.
      await (placement.boundary === 'managed'
        ? runInScope(unit, () => transaction(body))
        : transaction(body));
      if (!attempt || unit.state === 'open') {
        throw new TypeError(
          'unitOfWork(): transaction resolved before the work had finished. ' +
            'It must call body and wait for it, as in (body) => db.transaction(body).',
        );
      }
    }
    // This rejects if `transaction` swallowed the failure, which must not count as a commit.
    const result = await (attempt ?? body(unit.outer?.tx as Tx));
    const delivering = commit(unit, waitForHandlers);
    if (delivering) await delivering;
    return result;
  } catch (error) {
    rollBack(unit);
    // If the attempt is still running, it will fail, and `transaction` may not be listening.
    attempt?.catch(() => undefined);
    if (unit.declined) return unit.declined.result as T;
    throw error;
  } finally {
    placement.host?.openUnits.remove(ticket as number);
  }
}

async function runAttempt<T, Tx>(
  unit: Unit,
  work: Work<T, Tx>,
  { beforeCommit, rollbackIf }: UnitOfWorkOptions<T, Tx>,
): Promise<T> {
  try {
    const result = await work(unit.tx as Tx);
    if (rollbackIf && (await rollbackIf(result))) {
      unit.declined = { result };
      // Throwing is how every `transaction` function is told to roll back. The caller never sees this error.
      throw new Error('rollbackIf() returned true.');
    }
    if (beforeCommit || unit.transaction || unit.host)
      await runBeforeCommit(unit, [beforeCommit ?? []].flat());
    checkBeforeCommit(unit);
    // A wrapper with a deadline has given up on this attempt, whose events are gone.
    if (unit.state === 'rolled back') throw new Error('The unit of work had failed before its work ended.');
    unit.beginCommit();
    return result;
  } catch (error) {
    rollBack(unit);
    // A savepoint that is still running must end before the connection goes back to its pool.
    while (unit.savepoints) await unit.savepoints;
    throw error;
  }
}
