import { createTransaction } from '../create-transaction.js';
import { checkMethod, dialectNamed, type Body, type Dialect, type HandleRules } from '../library.js';
import { checkTransactionOptions, type TransactionFunction, type TransactionOptions } from '../options.js';
import { rowsOf, withQuestionMarks } from '../placeholders.js';

interface KnexHandle {
  isCompleted(): boolean;
  raw(text: string, values: never[]): PromiseLike<unknown>;
  transaction(body: Body<this>): Promise<unknown>;
}

/**
 * Transactions on a Knex instance. `tx` is a `Knex.Transaction`.
 *
 * @example
 * await unitOfWork((tx) => tx('orders').insert({ id: 42 }), { transaction: knexTransaction(knex) });
 */
export function knexTransaction<Tx extends KnexHandle>(
  knex: { transaction(body: (tx: Tx) => Promise<void>, config?: never): Promise<unknown> },
  options: TransactionOptions = {},
): TransactionFunction<Tx> {
  checkMethod(knex, 'transaction', 'knexTransaction', 'a Knex instance');
  checkTransactionOptions(options, 'knexTransaction');
  // Knex's own statement for both options is no valid MySQL.
  const ignoresReadOnly = dialectOf(knex) === 'mysql';
  const config = ignoresReadOnly ? { isolationLevel: options.isolationLevel } : options;
  // Its own savepoints are not used: one waits for every earlier one on its handle, also for one that it runs in.
  return createTransaction<Tx>(
    {
      ...knexHandle,
      database: knex,
      ignoresReadOnly,
      begin: (body) => knex.transaction(ifStarted(body), { ...config } as never),
    },
    options,
  );
}

/** When BEGIN fails, Knex rejects, and still calls the body. */
function ifStarted<Tx extends KnexHandle>(body: Body<Tx>): Body<Tx> {
  return async (tx) => (tx.isCompleted() ? undefined : body(tx));
}

export const knexHandle: HandleRules<KnexHandle> = {
  query: async (tx, text, values) =>
    rowsOf(await tx.raw(...(withQuestionMarks(text, values) as [string, never[]]))),
  skipsRollback: () => true,
  dialect: dialectOf,
};

function dialectOf(knex: object): Dialect | undefined {
  return dialectNamed((knex as { client?: { dialect: string } }).client?.dialect);
}
