import { DeliveryError } from '../delivery/delivery-error.js';
import type { Delivery } from '../delivery/delivery.js';
import type { InboxOptions } from '../outbox.js';

const LOWERED_FOR_MS = 3_600_000;
const MIN_PROBE_MS = 50;

/** One delivery that holds a connection. */
interface Holder {
  readonly since: number;
  readonly probeTimer: NodeJS.Timeout;
  /** Set when the delivery was found in a deadlock. */
  deadlock?: DeliveryError;
}

/**
 * Finds deliveries that each hold a connection and wait for a second one, until the pool is empty. They would time out
 * together at every attempt, so the monitor lowers the concurrency to leave one connection free.
 */
export class PoolMonitor {
  readonly #transaction: InboxOptions['transaction'];
  readonly #configured: number;
  readonly #timeoutMs: number;
  readonly #holders = new Map<Delivery, Holder>();
  #lowered = { limit: Infinity, until: 0 };
  /** When the probe asked for its connection, while it waits for it. */
  #probedAt: number | undefined;

  constructor(transaction: InboxOptions['transaction'], concurrency: number, timeoutMs: number) {
    this.#transaction = transaction;
    this.#configured = concurrency;
    this.#timeoutMs = timeoutMs;
  }

  get concurrency(): number {
    return performance.now() < this.#lowered.until ? this.#lowered.limit : this.#configured;
  }

  add(delivery: Delivery): void {
    // Before the timeout, because its rollback frees a connection.
    const probeTimer = setTimeout(
      () => this.#probe(),
      this.#timeoutMs - Math.min(this.#timeoutMs / 2, 5000),
    ).unref();
    this.#holders.set(delivery, { since: performance.now(), probeTimer });
  }

  remove(delivery: Delivery): void {
    clearTimeout(this.#holders.get(delivery)?.probeTimer);
    this.#holders.delete(delivery);
  }

  /** At a delivery's timeout: the error to report if the pool is the cause. */
  diagnose(delivery: Delivery): DeliveryError | undefined {
    const known = this.#holders.get(delivery)?.deadlock;
    // After a blocked event loop, the probe's timer and the timeout fire together, and the probe has had no chance.
    if (known || performance.now() - (this.#probedAt ?? Infinity) < MIN_PROBE_MS) return known;
    const stuck = [...this.#holders.values()].filter(
      ({ since, deadlock }) => !deadlock && performance.now() - since >= this.#timeoutMs / 2,
    );
    const cause =
      `The delivery took over ${this.#timeoutMs / 1000} s while its pool had no free connection. A handler that also queries ` +
      'through the pool can wait for ever. Query through transactionOf(event), or make the pool larger than concurrency.';
    // A single delivery may simply hang, so its timeout uses an attempt.
    if (stuck.length < 2) return new DeliveryError('TYPEMUX_POOL_EXHAUSTED', cause);
    const limit = Math.min(stuck.length - 1, this.concurrency);
    this.#lowered = { limit, until: performance.now() + LOWERED_FOR_MS };
    const error = new DeliveryError(
      'TYPEMUX_POOL_EXHAUSTED',
      `${cause} For the next hour, this consumer runs ${limit} at a time.`,
      false,
    );
    for (const other of stuck) other.deadlock = error;
    return error;
  }

  /** Asks for one more connection. While that request waits, the pool is empty. */
  #probe(): void {
    if (this.#probedAt !== undefined) return;
    this.#probedAt = performance.now();
    const onConnected = (): Promise<void> => {
      this.#probedAt = undefined;
      return Promise.resolve();
    };
    // If the pool gives up on the request, the pool's own timeout also ends any deadlock.
    (async () => this.#transaction(onConnected))().catch(onConnected);
  }
}
