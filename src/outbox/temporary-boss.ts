import type { PgBoss } from 'pg-boss';
import type { Sql } from './drivers.js';

const PASSIVE = { migrate: false, supervise: false, schedule: false, registerInstance: false };

/** Runs `use` with a second instance of pg-boss, which reads through `db` and has no connection of its own. */
export async function withTemporaryBoss<T>(
  boss: PgBoss,
  schema: string,
  db: Sql,
  use: (temporary: PgBoss) => Promise<T>,
): Promise<T> {
  const Boss = boss.constructor as typeof PgBoss;
  const executeSql: Sql['executeSql'] = (text, values) => selectAsJson(db, text, values);
  const temporary = new Boss({ db: { executeSql }, schema, ...PASSIVE });
  temporary.on('error', (error) => boss.emit('error', error));
  try {
    return await use(await temporary.start());
  } finally {
    await temporary.stop({ graceful: false, close: false });
  }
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
