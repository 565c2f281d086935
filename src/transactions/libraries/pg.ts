import { invalidArgument } from '../../internal/arguments.js';
import { createTransaction, type Body } from '../create-transaction.js';
import { notCommitted } from '../errors.js';
import {
  checkTransactionOptions,
  transactionModes,
  type TransactionFunction,
  type TransactionOptions,
} from '../options.js';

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

const isPool = (value: unknown): boolean => 'totalCount' in Object(value);
const ignore = (): void => undefined;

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

  guardPool(pool);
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
      // The answer to COMMIT shows an aborted transaction, so no `select 1` is needed.
      verify(tx) {
        if (lost.has(tx)) throw new Error('The connection was lost.');
        if (tx.getTransactionStatus?.() === 'I') throw new Error('The work ended the transaction itself.');
      },
    },
    options,
  );
}

interface PoolEvents {
  on(event: 'acquire', listener: (client: PgClient) => void): unknown;
}

const guarded = new WeakSet<object>();

/**
 * A `pg` client that is checked out emits `error` when its connection is lost, which with no listener ends the process.
 * Kysely and Drizzle add none, and a listener that is added after `await pool.connect()` can come too late.
 */
export function guardPool(pool: unknown): void {
  if (!isPool(pool) || guarded.has(pool as object)) return;
  guarded.add(pool as object);
  (pool as PoolEvents).on('acquire', (client) => {
    if (!guarded.has(client)) client.on('error', ignore);
    guarded.add(client);
  });
}
