import { setTimeout } from 'node:timers/promises';
import { envelopeOf } from '../cloudevents/envelope.js';
import { untilAborted } from '../internal/abort.js';
import { checkFunction, checkOptions, checkPositiveInteger } from '../internal/arguments.js';
import { DATABASE } from '../internal/process-state.js';
import { currentPublisher } from '../scope.js';
import { databaseOf } from '../unit-of-work/managed-transaction.js';
import type { Unit } from '../unit-of-work/unit.js';
import { unitOfWork } from '../unit-of-work/unit-of-work.js';
import { DeliveryError, timedOut, type Deadline } from './deadline.js';
import { adapt } from './drivers.js';
import type { Group } from './group.js';
import { InboxTable, type Backend } from './inbox-table.js';
import { digest } from './job.js';
import type { InboxOptions } from './outbox.js';
import type { PgBossAdapter } from './pg-boss-adapter.js';
import { PoolMonitor } from './pool-monitor.js';
import type { Producer } from './producer.js';
import { closeIfPooledClient, revocable } from './revocable-handle.js';
import { transactions } from './transaction-of.js';

/** One delivery through an inbox. */
export interface InboxRun {
  /** Resolves after the commit and the in-memory delivery of the follow-up events. */
  done: Promise<void>;
  /** Resolves when the `transaction` function has returned, and so holds and awaits no connection. */
  released?: Promise<boolean>;
  /** Set once the handlers have finished. It tells whether the transaction committed. */
  committing?: Promise<boolean> | undefined;
}

interface Dependencies {
  readonly adapter: PgBossAdapter;
  readonly producer: Producer;
  readonly group: Group;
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

  /** Runs `handle` once for this event. When the deadline aborts, the transaction rolls back without waiting for it. */
  run(
    event: object,
    jobId: string,
    deadline: Deadline,
    maxWaitMs: number,
    handle: () => Promise<void>,
  ): InboxRun {
    const { producer, group } = this.#dependencies;
    const { signal } = deadline;
    const run: Partial<InboxRun> = {};
    let unit: Unit | undefined;
    let backend: Backend | undefined;

    const work = async (tx: unknown): Promise<void> => {
      const { source, id } = envelopeOf(event);
      unit = currentPublisher() as Unit;
      // First, so that a second delivery at the same time waits here for the outcome of this one.
      backend = await this.#table.mark(
        adapt(tx),
        digest(source, id),
        jobId,
        group.timeoutSeconds * 1000 + STATEMENT_GRACE_MS,
      );
      if (!backend || signal.aborted) return;
      transactions.set(event, tx);
      await handle().finally(() => transactions.delete(event));
    };

    const runUntilAborted = async (body: (tx: unknown) => Promise<unknown>, tx: unknown): Promise<void> => {
      signal.throwIfAborted();
      const holder = this.#pool.add();
      // The timeout starts only now, because the wait for a connection is not the event's fault.
      deadline.set(
        group.timeoutSeconds * 1000,
        () => this.#pool.diagnose(holder) ?? timedOut(group.timeoutSeconds),
      );
      const finished = await untilAborted(body(revocable(tx, signal)), signal).finally(() =>
        this.#pool.remove(holder),
      );
      if (finished && !signal.aborted) return void (run.committing = run.released);
      if (unit) unit.aborted = { reason: signal.reason };
      transactions.delete(event);
      await this.#cancelQuery(backend);
      closeIfPooledClient(tx);
      throw signal.reason;
    };

    const transaction = (body: (tx: unknown) => Promise<unknown>): Promise<unknown> => {
      const ending = (async () => this.#options.transaction((tx) => runUntilAborted(body, tx)))();
      run.released = ending.then(
        () => true,
        () => false,
      );
      // On a closed connection the rollback fails too, and its error would hide the timeout.
      return ending.catch((error: unknown) =>
        Promise.reject(signal.aborted && !run.committing ? signal.reason : error),
      );
    };

    deadline.set(maxWaitMs, noConnection);
    const done = unitOfWork<unknown, unknown>(work, {
      transaction: Object.assign(transaction, { [DATABASE]: databaseOf(this.#options.transaction) }),
      beforeCommit: (events, tx) => producer.add(events, tx),
    });
    return Object.assign(run, { done: done as Promise<void> });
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
