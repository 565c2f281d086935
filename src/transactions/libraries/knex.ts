import { checkMethod, createTransaction, type Body } from '../create-transaction.js';
import { checkTransactionOptions, type TransactionFunction, type TransactionOptions } from '../options.js';
import { rowsOf, withQuestionMarks } from '../placeholders.js';

interface KnexHandle {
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
  return createTransaction<Tx>(
    {
      database: knex,
      begin: (body) => knex.transaction(body, { ...options } as never),
      savepoint: (tx, body) => tx.transaction(body),
      query: queryKnex,
    },
    options,
  );
}

export async function queryKnex(tx: KnexHandle, text: string, values: readonly unknown[]): Promise<unknown> {
  return rowsOf(await tx.raw(...(withQuestionMarks(text, values) as [string, never[]])));
}
