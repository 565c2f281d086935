import { createRequire } from 'node:module';
import { PgBossAdapter } from './adapter.js';
import { loadPgBoss } from './own-boss.js';
import { PASSIVE } from './temporary-boss.js';

/** For the command: connects through pg-boss, which may not migrate anything, and disconnects after `use`. */
export async function withDatabase<T>(
  { url, schema }: { url: string; schema: string },
  use: (adapter: PgBossAdapter) => Promise<T>,
): Promise<T> {
  const { PgBoss } = await loadPgBoss('This command');
  const boss = new PgBoss({ connectionString: url, schema, max: 2, migrate: false, ...PASSIVE });
  // A lost connection also fails the query that is waiting for it.
  boss.on('error', () => undefined);
  try {
    // These two errors have no code. After them the connections are open, which is all that the command uses.
    await boss.start().catch(async (cause: unknown) => {
      const { message } = cause as Error;
      if (message.endsWith('not installed'))
        throw new Error(`This database has no pg-boss schema named ${schema}. Check --url and --schema.`, {
          cause,
        });
      if (!message.endsWith('requires migrations')) throw cause;
      if (((await boss.schemaVersion()) ?? 0) < installedSchemaVersion())
        throw new Error(
          'The database was set up by an older pg-boss. Install the version that your service runs.',
          { cause },
        );
    });
    return await use(new PgBossAdapter(boss, schema));
  } finally {
    await boss.stop({ graceful: false });
  }
}

function installedSchemaVersion(): number {
  return (createRequire(import.meta.url)('pg-boss/package.json') as { pgboss: { schema: number } }).pgboss
    .schema;
}
