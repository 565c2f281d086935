import { setTimeout } from 'node:timers/promises';
import { envelopeOf } from '../../cloudevents/internals.js';
import { untilAborted } from '../../internal/abort.js';
import { checkFunction, checkOptions, checkPositiveInteger } from '../../internal/arguments.js';
import { DATABASE, FORWARDS_TO } from '../../internal/process-state.js';
import { adapt, closeIfPooledClient, revocable } from '../../transactions/internals.js';
import { currentUnit, databaseOf, unitOfWork, type UnitInternals } from '../../unit-of-work/internals.js';
import { DeliveryError, timedOut } from '../delivery/delivery-error.js';
import type { Delivery } from '../delivery/delivery.js';
import type { InboxOptions } from '../outbox.js';
import type { PgBossAdapter } from '../pg-boss/adapter.js';
import { digest } from '../pg-boss/job-format.js';
import type { Producer } from '../produce/producer.js';
import { InboxTable, type Backend } from './inbox-table.js';
import { PoolMonitor } from './pool-monitor.js';
import { transactions } from './transaction-of.js';

interface Dependencies {
  readonly adapter: PgBossAdapter;
  readonly producer: Producer;
  readonly group: { readonly queue: string; readonly concurrency: number; readonly timeoutSeconds: number };
}

/** pg-boss may share the connection that is stuck, so the cancel request is not awaited for longer. */
const CANCEL_WAIT_MS = 250;
/** The server's own timeout comes after ours, whose error says more. */
const STATEMENT_GRACE_MS = 1000;

/** Marks each event as done in the transaction of its handlers, and skips one that is marked. */
export class Inbox {
  readonly #dependencies: Dependencies;
  readonly #options: InboxOptions;
  readonly #table: InboxTable;
  readonly #pool: PoolMonitor;

  private constructor(dependencies: Dependencies, options: InboxOptions, table: InboxTable) {
    const { concurrency, timeoutSeconds } = dependencies.group;
    this.#dependencies = dependencies;
    this.#options = { ...options };
    this.#table = table;
    this.#pool = new PoolMonitor(options.transaction, concurrency, timeoutSeconds * 1000);
  }

  static async open(dependencies: Dependencies, options: InboxOptions): Promise<Inbox> {
    checkOptions(options, ['transaction', 'keepSeconds'], 'consume');
    checkFunction(options.transaction, 'consume', 'inbox.transaction');
    if (options.keepSeconds !== undefined)
      checkPositiveInteger(options.keepSeconds, 'consume', 'inbox.keepSeconds');
    return new Inbox(
      dependencies,
      options,
      await InboxTable.open(dependencies.adapter, dependencies.group.queue),
    );
  }

  get concurrency(): number {
    return this.#pool.concurrency;
  }

  prune(limit: number): Promise<number> {
    return this.#table.prune(this.#options.keepSeconds ?? 7 * 24 * 3600, limit);
  }

  /**
   * Runs `handle` once for this event, and resolves after the commit and the in-memory delivery of the follow-up events.
   * When the delivery aborts, the transaction rolls back without waiting for `handle`.
   */
  async run(event: object, delivery: Delivery, handle: () => Promise<void>): Promise<void> {
    const { producer, group } = this.#dependencies;
    const { signal, job } = delivery;
    const timeoutMs = group.timeoutSeconds * 1000;
    let unit: UnitInternals | undefined;
    let backend: Backend | undefined;

    const work = async (tx: unknown): Promise<void> => {
      const { source, id } = envelopeOf(event);
      unit = currentUnit();
      // First, so that a second delivery at the same time waits here for the outcome of this one.
      backend = await this.#table.mark(adapt(tx), digest(source, id), job.id, timeoutMs + STATEMENT_GRACE_MS);
      if (!backend || signal.aborted) return;
      transactions.set(event, tx);
      await handle().finally(() => transactions.delete(event));
    };

    const runUntilAborted = async (body: (tx: unknown) => Promise<unknown>, tx: unknown): Promise<void> => {
      delivery.enter('marking');
      this.#pool.add(delivery);
      // The timeout starts only now, because the wait for a connection is not the event's fault.
      delivery.abortAfter(timeoutMs, () => this.#pool.diagnose(delivery) ?? timedOut(group.timeoutSeconds));
      await untilAborted(body(revocable(tx, signal)), signal).finally(() => this.#pool.remove(delivery));
      if (!signal.aborted) {
        delivery.enter('committing');
        return;
      }
      unit?.abort(signal.reason);
      transactions.delete(event);
      await this.#cancelQuery(backend);
      closeIfPooledClient(tx);
      throw signal.reason;
    };

    const transaction = (body: (tx: unknown) => Promise<unknown>): Promise<unknown> => {
      const ending = (async () => this.#options.transaction((tx) => runUntilAborted(body, tx)))();
      // Until then, the function holds or awaits a connection.
      delivery.released = ending.then(
        () => true,
        () => false,
      );
      // On a closed connection the rollback fails too, and its error would hide the timeout.
      return ending.catch((error: unknown) =>
        Promise.reject(signal.aborted && delivery.phase !== 'committing' ? signal.reason : error),
      );
    };

    delivery.enter('connecting');
    delivery.abortAfter(delivery.startBy - performance.now(), noConnection);
    await unitOfWork<unknown, unknown>(work, {
      transaction: Object.assign(transaction, {
        [DATABASE]: databaseOf(this.#options.transaction),
        [FORWARDS_TO]: this.#options.transaction,
      }),
      beforeCommit: producer.add,
    });
  }

  /** ROLLBACK would wait behind a running query. The transaction id keeps a late request from hitting other work. */
  async #cancelQuery(backend: Backend | undefined): Promise<void> {
    if (!backend) return;
    const cancelling = this.#dependencies.adapter.query(
      `select pg_cancel_backend(pid) from pg_stat_activity
       where pid::text = $1 and backend_xid::text = $2 and state = 'active' and pid <> pg_backend_pid()`,
      [backend.pid, backend.xid],
    );
    // It fails if pg-boss has stopped, or its role may not cancel this one. The rollback then waits for the query.
    await Promise.race([
      cancelling.catch(() => undefined),
      setTimeout(CANCEL_WAIT_MS, undefined, { ref: false }),
    ]);
  }
}

function noConnection(): DeliveryError {
  const message =
    'The inbox got no connection from its pool in time. The event will come again, and has not used an attempt. ' +
    'Lower concurrency, or make the pool larger.';
  return new DeliveryError('TYPEMUX_POOL_EXHAUSTED', message, false);
}
