import type { JobInsert, PgBoss } from 'pg-boss';
import { MuxClosedError } from '../../errors.js';
import { invalidArgument } from '../../internal/arguments.js';
import { createWarnOnce } from '../../internal/warn.js';
import { guardClient, type Sql, type Transaction } from '../../transactions/internals.js';
import { temporaryBoss } from './temporary-boss.js';

const NO_JOB = '00000000-0000-0000-0000-000000000000';

/** All consumers of a PgBoss share one listener, because Node warns of a leak at the eleventh. */
const stopSignals = new WeakMap<PgBoss, AbortSignal>();

/** The session setting with which a connection reads the time of a `TestClock`. */
export const TEST_CLOCK = 'pgboss.test_clock';
/** The instances whose own connections have it. */
export const withTestClock = new WeakSet<PgBoss>();

/** Without the range, npm picks version 10 on Node 20. */
export const INSTALL_PG_BOSS = 'Run: npm install pg-boss@^12.40.0';

/** Whether this is a PgBoss of version 12.40 or later. */
export const isSupportedBoss = (boss: unknown): boss is PgBoss => 'getSubscriptions' in Object(boss);

/** The schema's name goes into SQL, so it must be one identifier: plain, or quoted as pg-boss takes it. */
export function checkSchema(schema: unknown, caller: string): void {
  if (typeof schema === 'string' && /^(?:[a-z_]\w*|"[^"'\\$%\p{Cc}]+")$/iu.test(schema)) return;
  throw invalidArgument(caller, "the name of pg-boss's schema, such as 'pgboss', as schema", schema);
}

export function notStarted(): Error {
  const message = 'The outbox of a bus was used before the bus had started. Await bus.start() first.';
  return Object.assign(new Error(message), { code: 'TYPEMUX_NOT_STARTED' });
}

/** pg-boss, with what its API lacks: the name of its schema, and an insert that cannot hang. */
export class PgBossAdapter {
  readonly warnOnce = createWarnOnce();
  /** A bus sets it before it stops its pg-boss. A worker that began after that would have its jobs failed by the stop. */
  isClosed = false;
  /** The queues that `boss` is known to have cached. */
  readonly #cached = new Set<string>();
  #schema: Promise<string> | undefined;
  #boss: PgBoss | undefined;

  /** A bus has its outbox before it has loaded pg-boss, and sets `boss` later. */
  constructor(boss: PgBoss | undefined, schema?: string) {
    if (boss) this.boss = boss;
    if (schema !== undefined) this.#schema = Promise.resolve(schema);
  }

  /** Only this folder calls its methods. */
  get boss(): PgBoss {
    if (this.isClosed)
      throw new MuxClosedError('The outbox of a closed bus was used. Await its calls before bus.close().');
    if (!this.#boss) throw notStarted();
    return this.#boss;
  }

  set boss(boss: PgBoss) {
    this.#boss = boss;
    this.#cached.clear();
    // A database restart can hit a connection of pg-boss before it listens. Where this member is absent, nothing happens.
    guardClient((boss.getDb() as { pool?: unknown }).pool);
  }

  /** The schema's name, as written in SQL. */
  schema(): Promise<string> {
    return (this.#schema ??= this.#detectSchema());
  }

  /** The schema's name as PostgreSQL stores it. Outboxes in several schemas share our own tables. */
  async storedSchemaName(): Promise<string> {
    const written = await this.schema();
    return written.startsWith('"') ? written.slice(1, -1) : written.toLowerCase();
  }

  /** The connections of pg-boss, outside any transaction. */
  get db(): Sql {
    return this.boss.getDb();
  }

  async query<Row>(text: string, values: unknown[] = []): Promise<Row[]> {
    return (await this.db.executeSql(text, values)).rows as Row[];
  }

  get canBeginTransaction(): boolean {
    return this.boss.getDb().beginTransaction !== undefined;
  }

  /** Runs `work` in one transaction, if the connection of pg-boss can open one. Otherwise each statement commits. */
  async atomically<T>(work: (tx: Transaction) => Promise<T>): Promise<T> {
    const transaction = await this.boss.getDb().beginTransaction?.();
    const db = transaction?.db ?? this.db;
    try {
      const result = await work({
        executeSql: (text, values) => db.executeSql(text, values),
        isOpen: () => true,
      });
      await transaction?.commit();
      return result;
    } catch (error) {
      await transaction?.rollback();
      throw error;
    }
  }

  /** Aborts when pg-boss next stops. */
  get stopSignal(): AbortSignal {
    const known = stopSignals.get(this.boss);
    if (known?.aborted === false) return known;
    const stopped = new AbortController();
    this.boss.once('stopped', () => stopped.abort());
    stopSignals.set(this.boss, stopped.signal);
    return stopped.signal;
  }

  /** Makes `boss` cache a queue, or throws if there is none. It needs a free connection, so never await it in a transaction. */
  async cache(queue: string): Promise<void> {
    await this.boss.findJobs(queue, { id: NO_JOB });
    this.#cached.add(queue);
  }

  /** The user's connection is on real time. Its jobs would lie in the future of a `TestClock`, and never be fetched. */
  async shareClock(db: Sql): Promise<void> {
    if (withTestClock.has(this.boss)) await db.executeSql(`select set_config('${TEST_CLOCK}', 'on', true)`);
  }

  async insert(queue: string, jobs: JobInsert[], db: Sql): Promise<void> {
    await this.shareClock(db);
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
    await (await temporaryBoss(this.boss, await this.schema(), db)).insert(queue, jobs, { db });
    // If it fails, the next insert uses a temporary instance again, and tries again.
    if (!this.#cached.has(queue)) this.cache(queue).catch(() => undefined);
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
