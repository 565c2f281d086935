import { adapt, type Transaction } from '../../transactions/internals.js';
import type { OutboxOptions } from '../outbox.js';
import type { PgBossAdapter } from '../pg-boss/adapter.js';
import { digest } from '../pg-boss/job-format.js';
import { KEEP_RECEIPT_SECONDS, type Receipt } from '../storage.js';
import { createTable } from './own-tables.js';

const CREATE_TABLE = `create table if not exists typemux.received (
    mark text primary key,
    received_on timestamptz not null default now()
  );
  create index if not exists received_age on typemux.received (received_on);`;

const PRUNE_INTERVAL_MS = 60_000;

/** The receipts of events from other services. */
export class ReceivedTable {
  readonly #adapter: PgBossAdapter;
  readonly #transaction: OutboxOptions['transaction'];
  #hasTable = false;
  #nextPrune = 0;

  constructor(adapter: PgBossAdapter, transaction: OutboxOptions['transaction']) {
    this.#adapter = adapter;
    this.#transaction = transaction;
  }

  /** Creates the table, or throws if this outbox cannot receive. */
  async prepare(): Promise<void> {
    if (this.#hasTable) return;
    if (!this.#transaction && !this.#adapter.canBeginTransaction) {
      throw new TypeError(
        'Receiving needs a transaction, and the db that pg-boss was given cannot open one. Pass transaction to createOutbox().',
      );
    }
    await createTable(this.#adapter, 'received', CREATE_TABLE);
    this.#hasTable = true;
  }

  async transact<T>(work: (tx: Transaction) => Promise<T>): Promise<T> {
    await this.prepare();
    if (this.#transaction) return (await this.#transaction((handle) => work(adapt(handle)))) as T;
    return this.#adapter.atomically(work);
  }

  /** Returns the receipts that are new. A concurrent call with the same receipt waits here for this transaction. */
  async mark(tx: Transaction, receipts: readonly Receipt[]): Promise<Set<Receipt>> {
    if (receipts.length === 0) return new Set();
    const schema = await this.#adapter.storedSchemaName();
    const marks = receipts.map((receipt) => digest(schema, ...receipt));
    // Sorted, so that two calls cannot deadlock. Joined, because drivers disagree on how to pass an array.
    const { rows } = await tx.executeSql(
      `insert into typemux.received (mark) select mark from unnest(string_to_array($1::text, ',')) mark order by mark
       on conflict do nothing returning mark`,
      [marks.join()],
    );
    if (performance.now() >= this.#nextPrune) await this.#prune(tx, Math.max(2 * marks.length, 1000));
    const inserted = new Set<unknown>(rows.map((row) => (row as { mark: string }).mark));
    return new Set(receipts.filter((_, i) => inserted.delete(marks[i])));
  }

  /** While old marks remain, each call deletes more than it adds. */
  async #prune(tx: Transaction, limit: number): Promise<void> {
    const { rows } = await tx.executeSql(
      `delete from typemux.received where mark in (
         select mark from typemux.received where received_on < now() - interval '${KEEP_RECEIPT_SECONDS} s'
         limit $1::text::int for update skip locked)
       returning 1 as one`,
      [String(limit)],
    );
    if (rows.length < limit) this.#nextPrune = performance.now() + PRUNE_INTERVAL_MS;
  }
}
