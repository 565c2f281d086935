import type { JobInsert } from 'pg-boss';
import { invalidArgument } from '../internal/arguments.js';
import { warn } from '../internal/warn.js';
import { currentPublisher } from '../scope.js';
import { Unit } from '../unit-of-work/unit.js';
import { adapt, notInTransaction, unexpectedRows, type Transaction } from './drivers.js';
import { digest, PREFIX, toJobData } from './job.js';
import { jobIdsIn } from './job-order.js';
import type { OutboxOptions } from './outbox.js';
import type { PgBossAdapter } from './pg-boss-adapter.js';

interface Encoded {
  event: object;
  text: string;
  id: string;
}

/** Stores events as jobs, one for each group that subscribed, inside the user's transaction. */
export class Producer {
  readonly #adapter: PgBossAdapter;
  readonly #options: OutboxOptions;
  readonly #storedIn = new WeakMap<object, readonly string[]>();
  readonly #warned = new Set<string>();

  constructor(adapter: PgBossAdapter, options: OutboxOptions) {
    this.#adapter = adapter;
    this.#options = options;
  }

  wasStoredFor(event: object, queue: string): boolean {
    return this.#storedIn.get(event)?.includes(queue) ?? false;
  }

  async add(events: readonly object[], handle: unknown): Promise<void> {
    const given: unknown = events;
    if (!Array.isArray(given)) throw invalidArgument('add', 'a list of events', events);
    const tx = adapt(handle);
    // By now the pool may have given this unit's connection, and a new transaction, to another request.
    const publisher = currentPublisher();
    const unit = Unit.is(publisher) && publisher.tx === handle ? publisher : undefined;
    if (unit && unit.state !== 'open') throw notInTransaction();

    const { registry } = this.#options;
    const jobIdOf = jobIdsIn(unit);
    const stored = events
      .filter((event) => registry.has(event))
      .map((event) => ({ event, id: jobIdOf(event), ...registry.encodeAsText(event) }));
    if (stored.length === 0) return;
    const routes = await this.#routesOf(new Set(stored.map(({ type }) => PREFIX + type)), tx);

    const byQueue = new Map<string, Encoded[]>();
    for (const encoded of stored) {
      const queues = routes.get(PREFIX + encoded.type) ?? [];
      this.#storedIn.set(encoded.event, queues);
      if (Unit.is(publisher)) publisher.markHandled(encoded.event);
      if (queues.length === 0) await this.#reportUnrouted(encoded.event, encoded.type);
      for (const queue of queues) append(byQueue, queue, encoded);
    }
    for (const [queue, list] of byQueue) {
      await this.#adapter.insert(
        queue,
        (ordered) => list.map((encoded) => this.#jobFor(encoded, queue, ordered)),
        tx,
      );
    }
  }

  // Read in every transaction. With a cache, a new group would miss events until that was refreshed.
  async #routesOf(subscriptions: ReadonlySet<string>, tx: Transaction): Promise<Map<string, string[]>> {
    const schema = await this.#adapter.schema();
    if (tx.isOpen?.() === false) throw notInTransaction();
    if (!tx.isOpen) {
      // It takes only the lock that reading takes, and is an error outside a transaction.
      await tx
        .executeSql(`lock table ${schema}.subscription in access share mode`)
        .catch((error: unknown) => {
          throw isNoTransaction(error) ? notInTransaction(error) : error;
        });
    }
    const { rows } = await tx.executeSql(
      `select event, name from ${schema}.subscription
       where event in (${[...subscriptions].map((_, i) => `$${i + 1}`).join()})`,
      [...subscriptions],
    );
    // Asked again, as a COMMIT may have been queued on the connection ahead of that query.
    if (tx.isOpen?.() === false) throw notInTransaction();
    const routes = new Map<string, string[]>();
    for (const row of rows) {
      const { event, name } = Object(row) as { event?: unknown; name?: unknown };
      // Skipping a row that cannot be read would lose the event for that group.
      if (typeof event !== 'string' || typeof name !== 'string' || !subscriptions.has(event))
        throw unexpectedRows(row);
      append(routes, event, name);
    }
    return routes;
  }

  #jobFor({ event, text, id }: Encoded, queue: string, ordered: boolean): JobInsert {
    const job = { id, data: toJobData(text) };
    if (!ordered) return job;
    if (!this.#options.keyOf) {
      this.#warnOnce(
        `The group of ${queue} is ordered, but this outbox has no keyOf, so its events keep no order. Pass keyOf to createOutbox().`,
        'TYPEMUX_NO_KEY',
      );
    }
    const key: unknown = this.#options.keyOf?.(event);
    if (key !== undefined && typeof key !== 'string')
      throw invalidArgument('add', 'keyOf to give a string or undefined', key);
    return { ...job, singletonKey: key === undefined ? job.id : digest(key) };
  }

  #reportUnrouted(event: object, type: string): unknown {
    if (this.#options.onUnrouted) return this.#options.onUnrouted(event);
    this.#warnOnce(
      `No group has subscribed to ${type}, so such events are not stored. Call outbox.consume() before the first is published.`,
      'TYPEMUX_UNROUTED',
    );
    return undefined;
  }

  #warnOnce(message: string, code: `TYPEMUX_${string}`): void {
    if (this.#warned.has(message)) return;
    this.#warned.add(message);
    warn(code, message);
  }
}

function append<T>(lists: Map<string, T[]>, key: string, item: T): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}

/** PostgreSQL's code for it, or what Kysely and PGlite say of their own ended transactions. Drizzle wraps them. */
function isNoTransaction(error: unknown): boolean {
  const { code, message, cause } = Object(error) as { code?: string; message?: string; cause?: unknown };
  if (code === '25P01' || /^transaction is (already|closed)/i.test(message ?? '')) return true;
  return cause !== undefined && isNoTransaction(cause);
}
