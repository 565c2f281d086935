// The clients and pools of `pg` and `mysql2`, which several libraries are built on.

interface Emitter {
  on(event: string, listener: (client: object) => void): unknown;
}

export const isPool = (client: unknown): boolean => 'totalCount' in Object(client);

/** A `pg` Client or a `mysql2` Connection, as opposed to their pools. */
export const isSingleConnection = (client: unknown): client is object =>
  'escapeLiteral' in Object(client) || 'beginTransaction' in Object(client);

const guarded = new WeakSet<object>();

/**
 * A lost connection emits `error`, which with no listener ends the process: on its pool while it is idle, and otherwise
 * on itself. No failure is hidden here, because a pool replaces the connection, and each query on it rejects.
 */
export function guardClient(client: unknown): void {
  if (!(isPool(client) || isSingleConnection(client)) || guarded.has(client as object)) return;
  guarded.add(client as object);
  (client as Emitter).on('error', () => undefined);
  // A listener that is added after `await pool.connect()` can come too late.
  if (isPool(client)) (client as Emitter).on('acquire', guardClient);
}
