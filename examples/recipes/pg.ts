import type { Pool, PoolClient } from 'pg';

export function pgTransaction(pool: Pool): <T>(body: (tx: PoolClient) => Promise<T>) => Promise<T> {
  return async (body) => {
    const client = await pool.connect();
    const ignore = (): void => undefined; // a lost connection also fails the next query
    client.on('error', ignore);
    try {
      await client.query('BEGIN');
      const result = await body(client);
      const { command } = await client.query('COMMIT');
      if (command !== 'COMMIT') throw new Error('The transaction was aborted by an earlier SQL error.');
      return result;
    } catch (error) {
      await client.query('ROLLBACK').catch(ignore);
      throw error;
    } finally {
      client.off('error', ignore).release();
    }
  };
}
