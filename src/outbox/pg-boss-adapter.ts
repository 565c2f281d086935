import type { JobInsert, PgBoss } from 'pg-boss';
import type { Sql } from './drivers.js';
import { withTemporaryBoss } from './temporary-boss.js';

const NO_JOB = '00000000-0000-0000-0000-000000000000';

/** pg-boss, with the two things that its API lacks: the name of its schema, and an insert that cannot hang. */
export class PgBossAdapter {
  readonly boss: PgBoss;
  /** The queues that `boss` is known to have cached, each with whether it is ordered. */
  readonly #cached = new Map<string, boolean>();
  readonly #caching = new Set<string>();
  #schema: Promise<string> | undefined;

  constructor(boss: PgBoss) {
    this.boss = boss;
  }

  /** The schema's name, as written in SQL. pg-boss keeps the name private, so it is read from a generated query. */
  schema(): Promise<string> {
    return (this.#schema ??= (async () => {
      let captured = '';
      const executeSql = (text: string): Promise<{ rows: [] }> => (
        (captured = text),
        Promise.resolve({ rows: [] })
      );
      await this.boss.publish('typemux', {}, { db: { executeSql } });
      const schema = /FROM (.+)\.subscription\b/.exec(captured)?.[1];
      if (schema === undefined)
        throw new Error('This version of pg-boss is not supported. Install pg-boss@^12.40.0.');
      return schema;
    })());
  }

  /** Runs SQL outside any transaction, on the connections of pg-boss. */
  async query<Row>(text: string, values: unknown[] = []): Promise<Row[]> {
    return (await this.boss.getDb().executeSql(text, values)).rows as Row[];
  }

  /** Makes `boss` cache a queue. It needs a free connection, so it must not be awaited inside a transaction. */
  async cache(queue: string): Promise<void> {
    await this.boss.findJobs(queue, { id: NO_JOB });
    this.#cached.set(queue, await isOrdered(this.boss, queue));
  }

  async insert(queue: string, jobsFor: (ordered: boolean) => JobInsert[], db: Sql): Promise<void> {
    const ordered = this.#cached.get(queue);
    if (ordered !== undefined) {
      await this.boss.insert(queue, jobsFor(ordered), { db });
      return;
    }
    // `boss` would look this queue up on a connection of its own. On PGlite or a pool of one, that waits for
    // the very transaction which is waiting for it. So a temporary instance does this insert inside the transaction.
    await withTemporaryBoss(this.boss, await this.schema(), db, async (temporary) =>
      temporary.insert(queue, jobsFor(await isOrdered(temporary, queue)), { db }),
    );
    if (this.#caching.has(queue)) return;
    this.#caching.add(queue);
    // If it fails, the next insert uses a temporary instance again, and tries again.
    this.cache(queue).catch(() => this.#caching.delete(queue));
  }
}

export async function isOrdered(boss: PgBoss, queue: string): Promise<boolean> {
  return (await boss.getQueue(queue))?.policy === 'key_strict_fifo';
}
