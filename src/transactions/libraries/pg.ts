import { invalidArgument } from '../../internal/arguments.js';
import { createTransaction } from '../create-transaction.js';
import { notCommitted } from '../errors.js';
import type { Body } from '../library.js';
import {
  checkTransactionOptions,
  transactionModes,
  type TransactionFunction,
  type TransactionOptions,
} from '../options.js';
import { guardClient, isPool } from './clients.js';

interface PgClient {
  query(text: string, values?: unknown[]): Promise<{ command: string; rows: unknown[] }>;
  on(event: 'error', listener: () => void): unknown;
  off(event: 'error', listener: () => void): unknown;
  release(destroy?: boolean): void;
  getTransactionStatus?(): string | null;
}

interface PgPool<Client> {
  connect(): Promise<Client>;
  // TypeScript pairs overloads from the last, and pg's last one takes a callback.
  connect(callback: never): unknown;
}

/**
 * Transactions on a `pg` Pool. `tx` is the `PoolClient`.
 *
 * @example
 * await unitOfWork((tx) => tx.query('insert into orders values (42)'), { transaction: pgTransaction(pool) });
 */
export function pgTransaction<Client extends PgClient>(
  pool: PgPool<Client>,
  options: TransactionOptions = {},
): TransactionFunction<Client> {
  if (!isPool(pool)) throw invalidArgument('pgTransaction', 'a pg Pool', pool);
  checkTransactionOptions(options, 'pgTransaction');

  guardClient(pool);
  const lost = new WeakSet<Client>();

  async function begin(body: Body<Client>): Promise<void> {
    const client = await pool.connect();
    let isBroken = false;
    const onError = (): unknown => lost.add(client);
    client.on('error', onError);
    try {
      await client.query(`begin ${transactionModes(options)}`);
      await body(client);
      if ((await client.query('commit')).command !== 'COMMIT') throw notCommitted();
    } catch (error) {
      await client.query('rollback').catch(() => (isBroken = true));
      throw error;
    } finally {
      client.off('error', onError);
      client.release(isBroken);
    }
  }

  return createTransaction<Client>(
    {
      database: pool,
      reusesHandles: true,
      begin,
      query: async (tx, text, values) => (await tx.query(text, [...values])).rows,
      dialect: () => 'postgres',
      // The driver knows whether a transaction is open, and the answer to COMMIT shows an aborted one.
      needsNoCheck: (tx) => !lost.has(tx) && (tx.getTransactionStatus?.() ?? 'I') !== 'I',
    },
    options,
  );
}

export async function queryPreparedOnPg(
  client: { query(config: { name: string; text: string; values: unknown[] }): Promise<{ rows: unknown[] }> },
  name: string,
  text: string,
  values: unknown[],
): Promise<unknown[]> {
  return (await client.query({ name, text, values })).rows;
}
