import type { PgBoss } from 'pg-boss';
import type { Sql } from '../../transactions/internals.js';

export const PASSIVE = { supervise: false, schedule: false, registerInstance: false };

/** To an instance that may migrate, this says that the schema is installed and needs no migration. */
const UP_TO_DATE = { rows: [{ name: 'typemux', version: 2 ** 31 - 1 }] };

/**
 * A second instance of pg-boss, which reads through `db`. It has no connection and no timer of its own.
 *
 * An instance cannot insert before its `start`, which either migrates or refuses a schema that a newer pg-boss has
 * migrated. So it starts without the database. After `stop({ close: false })` it still inserts.
 */
export async function temporaryBoss(boss: PgBoss, schema: string, db: Sql): Promise<PgBoss> {
  let executeSql: Sql['executeSql'] = () => Promise.resolve(UP_TO_DATE);
  const Boss = baseClassOf(boss);
  const instance = new Boss({
    db: { executeSql: (text, values) => executeSql(text, values) },
    schema,
    ...PASSIVE,
  });
  await instance.start();
  await instance.stop({ graceful: false, close: false });
  executeSql = (text, values) => selectAsJson(db, text, values);
  return instance;
}

/** PgBoss itself, since a subclass's constructor may take anything. It is not imported, as pg-boss is optional. */
function baseClassOf(boss: object): typeof PgBoss {
  const inherited = Object.getPrototypeOf(boss) as object;
  return 'getSubscriptions' in inherited ? baseClassOf(inherited) : (boss.constructor as typeof PgBoss);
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
