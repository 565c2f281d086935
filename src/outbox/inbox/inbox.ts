import { envelopeOf } from '../../cloudevents/internals.js';
import { untilAborted } from '../../internal/abort.js';
import {
  checkFunction,
  checkOptions,
  checkPositiveInteger,
  invalidArgument,
} from '../../internal/arguments.js';
import { DATABASE, FORWARDS_TO } from '../../internal/process-state.js';
import { closeIfPooledClient, revocable } from '../../transactions/internals.js';
import { currentUnit, databaseOf, unitOfWork, type UnitInternals } from '../../unit-of-work/internals.js';
import { DeliveryError, timedOut } from '../delivery/delivery-error.js';
import type { Delivery } from '../delivery/delivery.js';
import type { InboxOptions } from '../outbox.js';
import { digest } from '../pg-boss/job-format.js';
import type { Producer } from '../produce/producer.js';
import type { InboxMarks, Mark, OutboxStorage } from '../storage.js';
import { PoolMonitor } from './pool-monitor.js';
import { transactions } from './transaction-of.js';

interface Dependencies {
  readonly storage: OutboxStorage;
  readonly producer: Producer;
  readonly group: { readonly queue: string; readonly concurrency: number; readonly timeoutSeconds: number };
}

const KEEP_SECONDS = 7 * 24 * 3600;
/** The server's own timeout comes after ours, whose error says more. */
const STATEMENT_GRACE_MS = 1000;

/** Marks each event as done in the transaction of its handlers, and skips one that is marked. */
export class Inbox {
  readonly marks: InboxMarks;
  readonly #dependencies: Dependencies;
  readonly #options: InboxOptions;
  readonly #pool: PoolMonitor;

  private constructor(dependencies: Dependencies, options: InboxOptions, marks: InboxMarks) {
    const { concurrency, timeoutSeconds } = dependencies.group;
    this.#dependencies = dependencies;
    this.#options = { ...options };
    this.marks = marks;
    this.#pool = new PoolMonitor(options.transaction, concurrency, timeoutSeconds * 1000);
  }

  static async open(dependencies: Dependencies, options: InboxOptions): Promise<Inbox> {
    if ((options as unknown) === true)
      throw invalidArgument(
        'consume',
        '{ transaction } as inbox',
        options,
        'Only a bus and NestJS know the transaction.',
      );
    checkOptions(options, ['transaction', 'keepSeconds'], 'consume');
    checkFunction(options.transaction, 'consume', 'inbox.transaction');
    const { keepSeconds = KEEP_SECONDS } = options;
    checkPositiveInteger(keepSeconds, 'consume', 'inbox.keepSeconds');
    const { storage, group } = dependencies;
    return new Inbox(dependencies, options, await storage.openInbox(group.queue, keepSeconds));
  }

  get concurrency(): number {
    return this.#pool.concurrency;
  }

  /**
   * Runs `handle` once for this event, and resolves after the commit and the in-memory delivery of the follow-up events.
   * When the delivery aborts, the transaction rolls back without waiting for `handle`.
   */
  async run(event: object, delivery: Delivery, handle: () => Promise<void>): Promise<void> {
    const { storage, producer, group } = this.#dependencies;
    const { signal, job } = delivery;
    const timeoutMs = group.timeoutSeconds * 1000;
    let unit: UnitInternals | undefined;
    let mark: Mark | undefined;

    const work = async (tx: unknown): Promise<void> => {
      const { source, id } = envelopeOf(event);
      unit = currentUnit();
      // First, so that a second delivery at the same time waits here for the outcome of this one.
      mark = await this.marks.mark(tx, digest(source, id), job.id, timeoutMs + STATEMENT_GRACE_MS);
      if (!mark || signal.aborted) return;
      transactions.set(event, tx);
      await handle().finally(() => transactions.delete(event));
    };

    const runUntilAborted = async (body: (tx: unknown) => Promise<unknown>, tx: unknown): Promise<void> => {
      delivery.enter('marking');
      this.#pool.add(delivery);
      // The timeout starts only now, because the wait for a connection is not the event's fault.
      delivery.abortAfter(timeoutMs, () => this.#pool.diagnose(delivery) ?? timedOut(group.timeoutSeconds));
      // A test compares its fake transaction by identity.
      const guarded = storage.hasDatabase ? revocable(tx, signal) : tx;
      await untilAborted(body(guarded), signal).finally(() => this.#pool.remove(delivery));
      if (!signal.aborted) {
        delivery.enter('committing');
        return;
      }
      unit?.abort(signal.reason);
      transactions.delete(event);
      // ROLLBACK would wait behind a running query.
      await mark?.cancelQuery?.();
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
}

function noConnection(): DeliveryError {
  const message =
    'The inbox got no connection from its pool in time. The event will come again, and has not used an attempt. ' +
    'Lower concurrency, or make the pool larger.';
  return new DeliveryError('TYPEMUX_POOL_EXHAUSTED', message, false);
}
