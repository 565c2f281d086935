import { setImmediate } from 'node:timers/promises';
import { DATABASE } from '../internal/process-state.js';
import {
  managedTransactions,
  reportHookFailure,
  type DatabaseInfo,
  type Outcome,
} from '../unit-of-work/internals.js';
import { isConfirmedRollback, notCommitted } from './errors.js';
import type { Body, HookPhase, Library } from './library.js';
import type { TransactionFunction, TransactionOptions } from './options.js';
import { commitOnSqlite, makeReadOnly, savepoint, startCheck } from './statements.js';
import { takeTurn } from './turns.js';

/** What a transaction has in common with its savepoints. */
interface Root<Tx> {
  readonly library: Library<Tx>;
  readonly info: DatabaseInfo;
  readonly outcome: Outcome;
  readonly endTurn: (() => void) | undefined;
}

export function createTransaction<Tx extends object>(
  library: Library<Tx>,
  options: TransactionOptions,
): TransactionFunction<Tx> {
  const { isolationLevel, readOnly } = options;
  const info: DatabaseInfo = { database: library.database, isolationLevel, readOnly };
  const begin = (body: Body<Tx>): PromiseLike<unknown> =>
    library.begin(
      options.readOnly && library.ignoresReadOnly
        ? (tx) => makeReadOnly(library, tx, options).then(() => body(tx))
        : body,
    );
  const transaction: TransactionFunction<Tx> = async (body) => {
    const shared = library.shared?.();
    const endTurn = shared && (await takeTurn(shared));
    try {
      return await run({ library, info, outcome: { dropped: new Set() }, endTurn }, begin, body);
    } finally {
      endTurn?.();
    }
  };
  return Object.assign(transaction, { [DATABASE]: info });
}

/** Runs `body` in the transaction or savepoint that `begin` opens, and registers its handle meanwhile. */
async function run<Tx extends object, T>(
  root: Root<Tx>,
  begin: (body: Body<Tx>) => PromiseLike<unknown>,
  body: (tx: Tx) => Promise<T>,
  isParentOpen?: () => boolean,
): Promise<T> {
  const { library, outcome } = root;
  // Kept here, because libraries change results (postgres.js awaits arrays) and replace errors.
  let settled: { result: T } | { error: unknown } | undefined;
  let [ended, hasReturned, hasSucceeded] = [false, false, false];
  const isOpen = (): boolean => !ended && (isParentOpen?.() ?? true);

  function wrapHook(tx: Tx, phase: HookPhase | undefined, hook: () => unknown): () => Promise<unknown> {
    // The hook may have been added in a savepoint, of which the library knows nothing.
    const owner = managedTransactions.get(tx);
    return async () => {
      if (!phase || !ended) return hook();
      if (phase === 'after-commit' && owner?.hasFailed()) return undefined;
      // The hook may start a transaction of its own.
      if (phase === 'after-commit' && !isParentOpen) root.endTurn?.();
      try {
        return await hook();
      } catch (error) {
        if (phase === 'before-commit') {
          // No COMMIT was sent, so the outcome is not in doubt.
          settled = { error };
          throw error;
        }
        // Passed on, it would look like a failed COMMIT, or keep the library from sending ROLLBACK.
        reportHookFailure(error, phase);
        return undefined;
      }
    };
  }

  async function runChecked(tx: Tx): Promise<T> {
    const check = await startCheck(library, tx, outcome, isParentOpen !== undefined);
    let result: T;
    try {
      result = await body(tx);
      if (library.runReturned) await library.runReturned(result);
    } catch (error) {
      // A body that a lost connection failed can end before the library has rejected.
      if (library.rejectsEarly) await setImmediate();
      if (isOpen()) await check.beforeRollback();
      throw error;
    }
    if (!isOpen()) throw notCommitted();
    await check.beforeCommit();
    if (isParentOpen) return result;
    // The transaction was open all along, so its savepoints did undo the rows of what they dropped.
    outcome.dropped.clear();
    hasSucceeded = await commitOnSqlite(library, tx);
    return result;
  }

  async function runBody(tx: Tx): Promise<void> {
    const parent = isParentOpen && managedTransactions.get(tx);
    if (!parent) library.wrapHooks?.(tx, (phase, hook) => wrapHook(tx, phase, hook));
    managedTransactions.set(tx, {
      ...root.info,
      outcome,
      isOpen,
      dialect: () => library.dialect(tx),
      hasFailed: () => (hasReturned && !hasSucceeded) || (parent?.hasFailed() ?? false),
      hasCommitted: () => hasSucceeded && !isParentOpen,
      query: async (text, values) => library.query(tx, text, values),
      flush: library.flush?.bind(library, tx),
      savepoint: (nested) => run(root, (own) => savepoint(library, tx, own), nested, isOpen),
    });
    try {
      settled = { result: await runChecked(tx) };
    } catch (error) {
      settled = { error };
      throw error;
    } finally {
      ended = true;
      if (parent) managedTransactions.set(tx, parent);
      else if (library.reusesHandles) managedTransactions.delete(tx);
    }
  }

  try {
    await new Promise((resolve, reject) => {
      // postgres.js rejects as soon as its connection is lost, and still sends ROLLBACK when a body ends later. By
      // then the connection may serve another transaction. So the library never hears the end of such a body.
      const abandonIfLost = async (): Promise<void> => {
        if (library.rejectsEarly && settled && 'error' in settled) await setImmediate();
        if (!hasReturned && isParentOpen?.() !== false) return;
        reject(notCommitted());
        await new Promise(() => undefined);
      };
      begin((tx) => runBody(tx).finally(abandonIfLost)).then(resolve, reject);
    });
  } catch (error) {
    if (settled && 'error' in settled) throw settled.error;
    if (settled && hasSucceeded) return settled.result;
    if (settled && !isParentOpen && !isConfirmedRollback(error)) outcome.doubt = 'commitInDoubt';
    throw error;
  } finally {
    ended = hasReturned = true;
  }
  if (!settled) {
    // Knex resolves at once when the body calls commit() or rollback() itself.
    outcome.doubt = 'endedEarly';
    throw notCommitted();
  }
  if ('error' in settled) throw settled.error;
  hasSucceeded = true;
  return settled.result;
}
