import type { PgBoss } from 'pg-boss';
import type { Sql } from './drivers.js';

export const PASSIVE = { migrate: false, supervise: false, schedule: false, registerInstance: false };

/** How many schema versions the database may be ahead of the installed pg-boss. */
const MAX_VERSIONS_AHEAD = 200;

/** Runs `use` with a second instance of pg-boss, which reads through `db` and has no connection of its own. */
export async function withTemporaryBoss<T>(
  boss: PgBoss,
  schema: string,
  db: Sql,
  use: (temporary: PgBoss) => Promise<T>,
): Promise<T> {
  const temporary = await startWithoutMigrating(boss, schema, {
    executeSql: (text, values) => selectAsJson(db, text, values),
  });
  try {
    return await use(temporary);
  } finally {
    await temporary.stop({ graceful: false, close: false });
  }
}

/**
 * Starts a passive instance of the same pg-boss on `db`. An instance that may migrate accepts a schema that a newer
 * pg-boss has migrated, but a passive one demands its own version, which it does not expose. So each try shows it a
 * lower version, until it starts.
 */
export async function startWithoutMigrating(boss: PgBoss, schema: string, db: Sql): Promise<PgBoss> {
  const Boss = boss.constructor as typeof PgBoss;
  const answers = new Map<string, { rows: unknown[] }>();
  for (let ahead = 0; ; ahead++) {
    let executeSql: Sql['executeSql'] = async (text, values) => {
      const answer = answers.get(text) ?? (await db.executeSql(text, values));
      answers.set(text, answer);
      const { version } = Object(answer.rows[0]) as { version?: unknown };
      return typeof version === 'number' ? { rows: [{ version: version - ahead }] } : answer;
    };
    const instance = new Boss({
      db: { executeSql: (text, values) => executeSql(text, values) },
      schema,
      ...PASSIVE,
    });
    instance.on('error', (error) => boss.emit('error', error));
    try {
      await instance.start();
      executeSql = (text, values) => db.executeSql(text, values);
      return instance;
    } catch (error) {
      await instance.stop({ graceful: false, close: false });
      if (ahead === MAX_VERSIONS_AHEAD || !needsMigration(error)) throw error;
    }
  }
}

export function needsMigration(error: unknown): boolean {
  return (error as Error).message.endsWith('requires migrations');
}

/** Lets only text pass in both directions, because some ORMs cannot bind an array or read a `regclass`. */
async function selectAsJson(db: Sql, text: string, values: unknown[] = []): Promise<{ rows: unknown[] }> {
  const select = text
    .replace(/;\s*$/, '')
    .replace(/\$(\d+)/g, (placeholder, n: string) =>
      Array.isArray(values[Number(n) - 1])
        ? `array(select json_array_elements_text(${placeholder}::text::json))`
        : placeholder,
    );
  const { rows } = await db.executeSql(
    `select coalesce(json_agg(t), '[]')::text as json from (${select}) t`,
    values.map((value) => (Array.isArray(value) ? JSON.stringify(value) : value)),
  );
  return { rows: JSON.parse((rows[0] as { json: string }).json) as unknown[] };
}
