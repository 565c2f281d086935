import type { ContextValues, EventRegistry, EventText } from '../../cloudevents/internals.js';
import { adapt, type Transaction } from '../../transactions/internals.js';
import type { OutboxOptions, ReceiveResult } from '../outbox.js';
import type { PgBossAdapter } from '../pg-boss/adapter.js';
import { digest, isTransportQueue, nextJobId } from '../pg-boss/job-format.js';
import { JobsByQueue } from '../pg-boss/jobs-by-queue.js';
import { readSubscriptions } from '../pg-boss/subscriptions.js';
import { createTable } from './own-tables.js';

const CREATE_TABLE = `create table if not exists typemux.received (
    mark text primary key,
    received_on timestamptz not null default now()
  );
  create index if not exists received_age on typemux.received (received_on);`;

const KEEP_SECONDS = 7 * 24 * 3600;
const PRUNE_INTERVAL_MS = 60_000;

export interface Admission {
  /** The groups that get the events, if not all do. */
  readonly queues?: readonly string[] | undefined;
  /** The extensions that are restored as context. */
  readonly acceptContext: readonly string[];
}

/** Stores events from other services for the local groups. A mark for each group and event keeps repeats out. */
export class ReceivedEvents {
  readonly #adapter: PgBossAdapter;
  readonly #registry: EventRegistry;
  readonly #transaction: OutboxOptions['transaction'];
  #hasTable = false;
  #nextPrune = 0;

  constructor(adapter: PgBossAdapter, { registry, transaction }: Omit<OutboxOptions, 'boss'>) {
    this.#adapter = adapter;
    this.#registry = registry;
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

  async store(
    events: readonly EventText[],
    tx: Transaction,
    { queues, acceptContext }: Admission,
  ): Promise<ReceiveResult> {
    const result = { stored: 0, duplicates: 0, unwanted: 0 };
    if (events.length === 0) return result;
    const schema = await this.#adapter.storedSchemaName();
    const subscribersOf = await readSubscriptions(
      this.#adapter,
      tx,
      events.map(({ attributes }) => attributes.envelope.type),
    );
    const routed = events.map((event) => {
      const { source, id, type } = event.attributes.envelope;
      const all = subscribersOf.get(type) ?? [];
      const local = all.filter(({ queue }) => !isTransportQueue(queue) && (queues?.includes(queue) ?? true));
      // Our own event, back from the broker. The local groups got it when it was stored.
      const isEcho = !queues && source === this.#registry.source && local.length < all.length;
      const targets = local.map((subscriber) => ({
        subscriber,
        mark: digest(schema, subscriber.queue, source, id),
      }));
      return { event, isWanted: local.length > 0, targets: isEcho ? [] : targets };
    });
    const newMarks = await this.#mark(
      tx,
      routed.flatMap(({ targets }) => targets.map(({ mark }) => mark)),
    );

    const jobs = new JobsByQueue();
    for (const { event, isWanted, targets } of routed) {
      const { envelope, valuePaths } = event.attributes;
      const key = String(envelope.extensions.partitionkey ?? '') || undefined;
      const context = pick(envelope.extensions, acceptContext);
      const job = { id: nextJobId(), text: event.text, hasValues: valuePaths !== undefined, key, context };
      const fresh = targets.filter(({ mark }) => newMarks.delete(mark));
      for (const { subscriber } of fresh) jobs.add(subscriber, job);
      result[fresh.length > 0 ? 'stored' : isWanted ? 'duplicates' : 'unwanted']++;
    }
    await jobs.insert(this.#adapter, tx);
    return result;
  }

  /** Returns the marks that are new. A concurrent call with the same mark waits here for this transaction. */
  async #mark(tx: Transaction, marks: readonly string[]): Promise<Set<string>> {
    if (marks.length === 0) return new Set();
    // Sorted, so that two calls cannot deadlock. Joined, because drivers disagree on how to pass an array.
    const { rows } = await tx.executeSql(
      `insert into typemux.received (mark) select mark from unnest(string_to_array($1::text, ',')) mark order by mark
       on conflict do nothing returning mark`,
      [marks.join()],
    );
    if (performance.now() >= this.#nextPrune) await this.#prune(tx, Math.max(2 * marks.length, 1000));
    return new Set(rows.map((row) => (row as { mark: string }).mark));
  }

  /** While old marks remain, each call deletes more than it adds. */
  async #prune(tx: Transaction, limit: number): Promise<void> {
    const { rows } = await tx.executeSql(
      `delete from typemux.received where mark in (
         select mark from typemux.received where received_on < now() - interval '${KEEP_SECONDS} s'
         limit $1::text::int for update skip locked)
       returning 1 as one`,
      [String(limit)],
    );
    if (rows.length < limit) this.#nextPrune = performance.now() + PRUNE_INTERVAL_MS;
  }
}

function pick(extensions: object, names: readonly string[]): ContextValues {
  const accepted = Object.entries(extensions).filter(([name]) => names.includes(name));
  return Object.fromEntries(accepted.map(([name, value]) => [name, String(value)]));
}
