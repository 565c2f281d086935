import { envelopeOf } from '../cloudevents/envelope.js';
import { checkFunction, checkOptions, checkPositiveInteger } from '../internal/arguments.js';
import { unitOfWork } from '../unit-of-work/unit-of-work.js';
import { adapt } from './drivers.js';
import { digest } from './job.js';
import type { InboxOptions } from './outbox.js';
import type { PgBossAdapter } from './pg-boss-adapter.js';
import type { Producer } from './producer.js';
import { transactions } from './transaction-of.js';

// The lock keeps processes that start together apart. The check spares users whose role may not create tables.
const CREATE_TABLE = `do $$ begin
  perform pg_advisory_xact_lock(hashtext('typemux.inbox'));
  if to_regclass('typemux.inbox') is null then
    create schema if not exists typemux;
    create table if not exists typemux.inbox (
      queue text not null,
      event text not null,
      job uuid not null,
      done_on timestamptz not null default now(),
      primary key (queue, event)
    );
    create index if not exists inbox_age on typemux.inbox (queue, done_on);
  end if;
end $$`;

/** Marks each event as done in the transaction of its handlers, and skips one that is marked. */
export class Inbox {
  readonly #adapter: PgBossAdapter;
  readonly #producer: Producer;
  readonly #queue: string;
  readonly #transaction: InboxOptions['transaction'];
  readonly #keepSeconds: number;

  constructor(adapter: PgBossAdapter, producer: Producer, queue: string, options: InboxOptions) {
    checkOptions(options, ['transaction', 'keepSeconds'], 'consume');
    const { transaction, keepSeconds = 7 * 24 * 3600 } = options;
    checkFunction(transaction, 'consume', 'inbox.transaction');
    checkPositiveInteger(keepSeconds, 'consume', 'inbox.keepSeconds');
    this.#adapter = adapter;
    this.#producer = producer;
    this.#queue = queue;
    this.#transaction = transaction;
    this.#keepSeconds = keepSeconds;
  }

  async install(): Promise<void> {
    await this.#adapter.query(CREATE_TABLE);
  }

  async once(event: object, jobId: string, handle: () => Promise<void>): Promise<void> {
    const { source, id } = envelopeOf(event);
    const work = async (tx: unknown): Promise<void> => {
      // First, so that a second delivery at the same time waits here for the outcome of this one.
      const { rows } = await adapt(tx).executeSql(
        'insert into typemux.inbox (queue, event, job) values ($1, $2, $3) on conflict do nothing returning 1',
        [this.#queue, digest(source, id), jobId],
      );
      if (rows.length === 0) return;
      transactions.set(event, tx);
      await handle().finally(() => transactions.delete(event));
    };
    await unitOfWork<unknown, unknown>(work, {
      transaction: this.#transaction,
      beforeCommit: (events, tx) => this.#producer.add(events, tx),
    });
  }

  /** Deletes up to `limit` old marks, and tells how many. A mark whose job may still come again stays. */
  async prune(limit: number): Promise<number> {
    const deleted = await this.#adapter.query(
      `delete from typemux.inbox where queue = $1 and event in (
         select event from typemux.inbox i
         where queue = $1 and done_on < now() - make_interval(secs => $2) and not exists (
           select from ${await this.#adapter.schema()}.job j where name = $1 and j.id = i.job and state <> 'completed')
         limit $3)
       returning 1`,
      [this.#queue, this.#keepSeconds, limit],
    );
    return deleted.length;
  }
}
