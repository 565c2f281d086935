import { CascadeError } from '../errors.js';
import { checkBoolean, checkFunction, checkOptions } from '../internal/arguments.js';
import { classNameOf } from '../internal/describe.js';
import { printFailure } from '../internal/print-failure.js';
import { rejectOtherVersion } from '../internal/process-state.js';
import { findInternals } from '../mux/index.js';
import type { Publisher } from '../publisher.js';
import { currentPublisher, publishAsync, runInScope, withPublisher } from '../scope.js';
import { Unit } from './unit.js';

/**
 * How a unit of work uses your database.
 *
 * @example
 * const options: UnitOfWorkOptions<void, Transaction> = { transaction: (body) => db.transaction(body) };
 */
export interface UnitOfWorkOptions<T, Tx> {
  /** Runs `body` in a transaction, and rejects unless that committed. It may call `body` again to retry. */
  transaction?: Transactor<NoInfer<T>, Tx> | undefined;
  /** Awaited inside the transaction with the held events, then with those that it published itself. */
  beforeCommit?: ((events: readonly object[], tx: Tx) => unknown) | undefined;
  /** For a separate transaction: delivers at its own commit, past the units around it. */
  independent?: boolean | undefined;
}

interface Transactor<T, Tx> {
  (body: (tx: Tx) => Promise<T>): Promise<T>;
  // Every function has this. With a bare signature, TypeScript would infer no Tx from a generic function.
  readonly name: string;
}

const MAX_ROUNDS = 100;

/**
 * Holds the events published in `work`, and delivers them only after it has committed. On a failure none
 * is delivered, and the error reaches the caller unchanged.
 *
 * @example
 * await unitOfWork(() => placeOrder('42'), { transaction: (body) => db.transaction(body) });
 */
export async function unitOfWork<T, Tx>(
  work: (tx: Tx) => T | PromiseLike<T>,
  options: UnitOfWorkOptions<T, Tx> = {},
): Promise<T> {
  checkFunction(work, 'unitOfWork', 'the work');
  checkOptions(options, ['transaction', 'beforeCommit', 'independent'], 'unitOfWork');
  const { transaction, beforeCommit, independent = false } = options;
  if (transaction !== undefined) checkFunction(transaction, 'unitOfWork', 'transaction');
  if (beforeCommit !== undefined) checkFunction(beforeCommit, 'unitOfWork', 'beforeCommit');
  checkBoolean(independent, 'unitOfWork', 'independent');

  // Read now: a pool may call `body` from the scope of the request that freed the connection.
  const enclosing = findEnclosing(independent, transaction !== undefined);
  const outer = Unit.is(enclosing) ? enclosing : undefined;
  let attempt: { unit: Unit; result: Promise<T> } | undefined;

  const body = (tx: Tx): Promise<T> => {
    attempt?.unit.rollBack();
    const unit = new Unit(enclosing, tx, beforeCommit !== undefined);
    attempt = { unit, result: withPublisher(unit, () => runAttempt(unit, work, beforeCommit)) };
    return attempt.result;
  };

  try {
    await (transaction ? transaction(body) : body(outer?.tx as Tx));
    if (!attempt || attempt.unit.state === 'open') {
      throw new TypeError(
        'unitOfWork(): transaction resolved before the work had finished. ' +
          'It must call body and wait for it, as in (body) => db.transaction(body).',
      );
    }
    // This rejects if `transaction` swallowed the failure, which must not count as a commit.
    const result = await attempt.result;
    if (outer) attempt.unit.commitInto(outer);
    else await deliverAll(attempt.unit.commit(), enclosing);
    return result;
  } catch (error) {
    attempt?.unit.rollBack();
    throw error;
  }
}

/** The publisher that gets a new unit's events: the current one, unless that is a unit which it cannot join. */
function findEnclosing(independent: boolean, hasTransaction: boolean): Publisher | undefined {
  let publisher = currentPublisher();
  while (Unit.is(publisher)) {
    // Work with no transaction of its own was part of what rolled back, and shares its fate.
    const isOver = publisher.state === 'committed' || (publisher.state === 'rolled back' && hasTransaction);
    if (!independent && !isOver) break;
    publisher = publisher.enclosing;
  }
  rejectOtherVersion(publisher, 'unit', 'unitOfWork');
  return publisher;
}

async function runAttempt<T, Tx>(
  unit: Unit,
  work: (tx: Tx) => T | PromiseLike<T>,
  beforeCommit: UnitOfWorkOptions<T, Tx>['beforeCommit'],
): Promise<T> {
  try {
    const result = await work(unit.tx as Tx);
    for (let round = 0; beforeCommit; round++) {
      const events = unit.takePending();
      if (events.length === 0) break;
      if (round === MAX_ROUNDS) throw tooManyRounds(events);
      await beforeCommit(events, unit.tx as Tx);
    }
    unit.beginCommit();
    return result;
  } catch (error) {
    unit.rollBack();
    throw error;
  }
}

function tooManyRounds(events: readonly object[]): CascadeError {
  const names = [...new Set(events.map(classNameOf))].join(', ');
  return new CascadeError(
    `beforeCommit was still publishing ${names} after ${MAX_ROUNDS} rounds. ` +
      'Give its handlers a condition under which they publish nothing.',
  );
}

/** Never rejects: the data is committed, and a failure now must not look like a rollback. */
async function deliverAll(events: readonly object[], publisher: Publisher | undefined): Promise<void> {
  for (const event of events) {
    try {
      await runInScope(publisher, () => publishAsync(event, { mode: 'isolated' }));
    } catch (error) {
      const mux = findInternals(publisher);
      if (mux) mux.reportFailure(error, event, 'unitOfWork');
      else printFailure(`${classNameOf(event)} was committed, but its delivery failed`, error);
    }
  }
}
