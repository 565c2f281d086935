import type { JobInsert, PgBoss } from 'pg-boss';
import { invalidArgument } from '../internal/arguments.js';
import { guardPool } from '../transactions/pg.js';
import type { Sql } from './drivers.js';
import { withTemporaryBoss } from './temporary-boss.js';

const NO_JOB = '00000000-0000-0000-0000-000000000000';

export const ORDERED_POLICY = 'key_strict_fifo';

/** Without the range, npm picks version 10 on Node 20. */
export const INSTALL_PG_BOSS = 'Run: npm install pg-boss@^12.40.0';

/** Whether this is a PgBoss of version 12.40 or later. */
export const isSupportedBoss = (boss: unknown): boolean => 'getSubscriptions' in Object(boss);

/** The schema's name goes into SQL, so it must be one identifier: plain, or quoted as pg-boss takes it. */
export function checkSchema(schema: unknown, caller: string): void {
  if (typeof schema === 'string' && /^(?:[a-z_]\w*|"[^"'\\$%\p{Cc}]+")$/iu.test(schema)) return;
  throw invalidArgument(caller, "the name of pg-boss's schema, such as 'pgboss', as schema", schema);
}

/** pg-boss, with what its API lacks: the name of its schema, and an insert that cannot hang. */
export class PgBossAdapter {
  readonly boss: PgBoss;
  /** The queues that `boss` is known to have cached. */
  readonly #cached = new Set<string>();
  readonly #caching = new Set<string>();
  #schema: Promise<string> | undefined;

  constructor(boss: PgBoss, schema?: string) {
    this.boss = boss;
    // A database restart can hit a connection of pg-boss before it listens. Where this member is absent, nothing happens.
    guardPool((boss.getDb() as { pool?: unknown }).pool);
    if (schema !== undefined) this.#schema = Promise.resolve(schema);
  }

  /** The schema's name, as written in SQL. */
  schema(): Promise<string> {
    return (this.#schema ??= this.#detectSchema());
  }

  /** Runs SQL outside any transaction, on the connections of pg-boss. */
  async query<Row>(text: string, values: unknown[] = []): Promise<Row[]> {
    return (await this.boss.getDb().executeSql(text, values)).rows as Row[];
  }

  /** Runs several calls of pg-boss in one transaction, if its connection can open one. Otherwise in turn. */
  async atomically<T>(calls: (options: { db?: Sql }) => Promise<T>): Promise<T> {
    const transaction = await this.boss.getDb().beginTransaction?.();
    if (!transaction) return calls({});
    try {
      const result = await calls({ db: transaction.db });
      await transaction.commit();
      return result;
    } catch (error) {
      await transaction.rollback();
      throw error;
    }
  }

  /** Makes `boss` cache a queue. It needs a free connection, so it must not be awaited inside a transaction. */
  async cache(queue: string): Promise<void> {
    await this.boss.findJobs(queue, { id: NO_JOB });
    this.#cached.add(queue);
  }

  async insert(queue: string, jobs: JobInsert[], db: Sql): Promise<void> {
    if (this.#cached.has(queue)) {
      try {
        await this.boss.insert(queue, jobs, { db });
        return;
      } catch (error) {
        // pg-boss has cached the policy of a group that was since made again without order. It has run no SQL yet.
        if (!(error as Error).message.endsWith('require a singletonKey')) throw error;
      }
    }
    // `boss` would look this queue up on a connection of its own. On PGlite or a pool of one, that waits for
    // the very transaction which is waiting for it. So a temporary instance does this insert inside the transaction.
    await withTemporaryBoss(this.boss, await this.schema(), db, (temporary) =>
      temporary.insert(queue, jobs, { db }),
    );
    if (this.#cached.has(queue) || this.#caching.has(queue)) return;
    this.#caching.add(queue);
    // If it fails, the next insert uses a temporary instance again, and tries again.
    this.cache(queue).catch(() => this.#caching.delete(queue));
  }

  // pg-boss keeps the name private, so it is read from a generated query.
  async #detectSchema(): Promise<string> {
    let captured = '';
    const executeSql = (text: string): Promise<{ rows: [] }> => (
      (captured = text),
      Promise.resolve({ rows: [] })
    );
    await this.boss.publish('typemux', {}, { db: { executeSql } });
    const schema = /FROM (.+)\.subscription\b/.exec(captured)?.[1];
    if (schema !== undefined) return schema;
    throw new Error(
      "The name of pg-boss's schema could not be detected. Pass it to createOutbox() as schema.",
    );
  }
}
