import { classNameOf } from '../internal/describe.js';
import { runInScope } from '../scope.js';
import type { ManagedTransaction } from './managed-transaction.js';
import { openUnits } from './placement.js';
import type { Unit } from './unit.js';
import { warnOfUncertainOutcome } from './warnings.js';

type Savepoint = <T>(body: (tx: unknown) => Promise<T>) => Promise<T>;

/**
 * Calls `run` with a function that opens a savepoint in `outer`. Savepoints on one connection form a stack, so `run`
 * waits until the earlier siblings have ended.
 */
export function withSavepoint<T>(outer: Unit, run: (savepoint: Savepoint) => Promise<T>): Promise<T> {
  const transaction = outer.transaction as ManagedTransaction;
  const savepoint: Savepoint = (body) => {
    const around = openUnits(outer).filter((unit) => unit.transaction?.outcome === transaction.outcome);
    const heldBefore = around.map(({ held }) => held.length);
    return transaction.savepoint(body).catch((error: unknown) => {
      const beside = around.flatMap(({ held }, i) => held.slice(heldBefore[i]));
      warnOfUncertainOutcome(beside.map(classNameOf), 'besideSavepoint');
      throw error;
    });
  };
  const result = Promise.resolve(outer.savepoints).then(async () => {
    if (outer.state !== 'open' || !transaction.isOpen()) throw transactionEnded();
    // Otherwise the savepoint would write the outer unit's changes, and its rollback would undo them.
    if (transaction.flush) await runInScope(outer, transaction.flush);
    return run(savepoint);
  });
  const release = (): void => {
    if (outer.savepoints === ended) outer.savepoints = undefined;
  };
  const ended = (outer.savepoints = result.then(release, release));
  return result;
}

function transactionEnded(): Error {
  const message =
    'A nested unit of work could not start, because the transaction of its outer unit has ended. ' +
    'Await the nested unit, or give it a transaction and independent: true.';
  return Object.assign(new Error(message), { code: 'TYPEMUX_TRANSACTION_ENDED' });
}
