import { createHash } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { adapt } from '../../transactions/internals.js';
import type { PgBossAdapter } from '../pg-boss/adapter.js';
import { isUnfinishedSql } from '../pg-boss/counts.js';
import type { InboxMarks, Mark } from '../storage.js';
import { createTable } from './own-tables.js';

const CREATE_TABLE = `create table if not exists typemux.inbox (
    queue text not null,
    event text not null,
    job uuid not null,
    done_on timestamptz not null default now(),
    primary key (queue, event)
  );
  create index if not exists inbox_age on typemux.inbox (queue, done_on);`;

/** The `queue` of the rows that say which pg-boss schema a group's name belongs to. */
const OWNERS = 'typemux:owners';

/** Below the shortest timeout. */
const MARK_WAIT_MS = 750;

/** pg-boss may share the connection that is stuck, so the cancel request is not awaited for longer. */
const CANCEL_WAIT_MS = 250;

/** The session and transaction that wrote a mark. */
interface Backend {
  readonly pid: string;
  readonly xid: string;
}

/**
 * The marks of one group. Groups of the same name in several pg-boss schemas share the table. The first schema keeps
 * the plain name, as earlier releases wrote it, and the others put their schema before it.
 */
export class InboxTable implements InboxMarks {
  readonly #adapter: PgBossAdapter;
  readonly #queue: string;
  /** The `queue` of this group's marks. */
  readonly #name: string;
  readonly #keepSeconds: number;

  private constructor(adapter: PgBossAdapter, queue: string, name: string, keepSeconds: number) {
    this.#adapter = adapter;
    this.#queue = queue;
    this.#name = name;
    this.#keepSeconds = keepSeconds;
  }

  static async open(adapter: PgBossAdapter, queue: string, keepSeconds: number): Promise<InboxTable> {
    await createTable(adapter, 'inbox', CREATE_TABLE);
    const schema = await adapter.storedSchemaName();
    const claim = [OWNERS, queue, createHash('sha256').update(schema).digest('hex').slice(0, 32)];
    await adapter.query(
      'insert into typemux.inbox (queue, event, job) values ($1, $2, $3) on conflict do nothing',
      claim,
    );
    const owned = await adapter.query(
      'select 1 from typemux.inbox where queue = $1 and event = $2 and job = $3',
      claim,
    );
    return new InboxTable(adapter, queue, owned.length > 0 ? queue : `${schema}:${queue}`, keepSeconds);
  }

  /**
   * It also limits the transaction's statements to
   * `statementMs`, because PostgreSQL runs the query of a killed process to its end, and keeps the mark locked meanwhile.
   * It waits only briefly for a mark that another transaction holds, since a frozen process may hold one for hours.
   */
  async mark(
    handle: unknown,
    eventDigest: string,
    jobId: string,
    statementMs: number,
  ): Promise<Mark | undefined> {
    // An earlier release wrote the marks of every schema under the plain name.
    const unlessMarkedBefore = `where not exists (
      select from typemux.inbox m join typemux.inbox o on o.queue = '${OWNERS}' and o.event = m.queue
      where m.queue = $5 and m.event = $2 and (m.job = $3::uuid or m.done_on < o.done_on))`;
    const isOwner = this.#name === this.#queue;
    const { rows } = await adapt(handle).executeSql(
      `with before as (select current_setting('lock_timeout') as setting, set_config('lock_timeout', '${MARK_WAIT_MS}', true))
       insert into typemux.inbox (queue, event, job) select $1::text, $2::text, $3::uuid from before ${isOwner ? '' : unlessMarkedBefore}
       on conflict do nothing returning pg_backend_pid()::text as pid, (txid_current() % 4294967296)::text as xid,
         set_config('lock_timeout', (select setting from before), true) as restored,
         set_config('statement_timeout', least(
           $4::text::int, nullif(extract(epoch from current_setting('statement_timeout')::interval) * 1000, 0))::int::text, true)`,
      [
        this.#name,
        eventDigest,
        jobId,
        String(Math.min(Math.ceil(statementMs), 2 ** 31 - 1)),
        ...(isOwner ? [] : [this.#queue]),
      ],
    );
    const backend = rows[0] as Backend | undefined;
    return backend && { cancelQuery: () => this.#cancelQuery(backend) };
  }

  /** A mark whose job may still come again stays. */
  async prune(limit: number): Promise<number> {
    const deleted = await this.#adapter.query(
      `delete from typemux.inbox where queue = $1 and event in (
         select event from typemux.inbox i
         where queue = $1 and done_on < now() - make_interval(secs => $2) and not ${await isUnfinishedSql(this.#adapter, '$4', 'i.job')}
         limit $3)
       returning 1`,
      [this.#name, this.#keepSeconds, limit, this.#queue],
    );
    return deleted.length;
  }

  /** The transaction id keeps a late request from hitting other work. */
  async #cancelQuery({ pid, xid }: Backend): Promise<void> {
    const cancelling = this.#adapter.query(
      `select pg_cancel_backend(pid) from pg_stat_activity
       where pid::text = $1 and backend_xid::text = $2 and state = 'active' and pid <> pg_backend_pid()`,
      [pid, xid],
    );
    // It fails if pg-boss has stopped, or its role may not cancel this one. The rollback then waits for the query.
    await Promise.race([
      cancelling.catch(() => undefined),
      setTimeout(CANCEL_WAIT_MS, undefined, { ref: false }),
    ]);
  }
}
