import { outdatedPeer } from '../internal/outdated-peer.js';
import { INSTALL_PG_BOSS, isSupportedBoss, PgBossAdapter } from '../outbox/pg-boss-adapter.js';
import { needsMigration, PASSIVE, startWithoutMigrating } from '../outbox/temporary-boss.js';

/** Connects through pg-boss, which may not migrate anything, and disconnects after `use`. */
export async function withDatabase<T>(
  { url, schema }: { url: string; schema: string },
  use: (adapter: PgBossAdapter) => Promise<T>,
): Promise<T> {
  const { PgBoss } = await import('pg-boss').catch((cause: unknown) => {
    throw new Error(`This command needs pg-boss. ${INSTALL_PG_BOSS}`, { cause });
  });
  // Version 10 has no export of this name.
  if (!isSupportedBoss((PgBoss as typeof PgBoss | undefined)?.prototype))
    throw outdatedPeer('This command', 'pg-boss 12.40', INSTALL_PG_BOSS);
  const boss = new PgBoss({ connectionString: url, schema, max: 2, ...PASSIVE });
  // A lost connection also fails the query that is waiting for it.
  boss.on('error', () => undefined);
  let active = boss;
  try {
    try {
      // After a failed start the connections are open, and a schema of a newer version can still be used.
      active = await boss
        .start()
        .catch((error: unknown) =>
          needsMigration(error) ? startWithoutMigrating(boss, schema, boss.getDb()) : Promise.reject(error),
        );
    } catch (cause) {
      if (needsMigration(cause))
        throw new Error(
          'The database was set up by an older pg-boss. Install the version that your service runs.',
          { cause },
        );
      if ((cause as Error).message.endsWith('not installed'))
        throw new Error(`This database has no pg-boss schema named ${schema}. Check --url and --schema.`, {
          cause,
        });
      throw cause;
    }
    return await use(new PgBossAdapter(active, schema));
  } finally {
    await active.stop({ graceful: false });
    await boss.stop({ graceful: false });
  }
}
