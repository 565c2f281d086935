import { checkEvent, isEvent } from '../../event.js';
import { isAbort, untilAborted } from '../../internal/abort.js';
import { BORROW_CHILD, DROPS, FORWARDS_TO, TAKE_COMMITTED } from '../../internal/process-state.js';
import { createYielder } from '../../internal/yielder.js';
import { internalsOf, TypeMux, type MuxInternals } from '../../mux/index.js';
import {
  checkPublishAsync,
  type Publisher,
  type PublishOptions,
  type TakeCommitted,
} from '../../publisher.js';
import { runInScope } from '../../scope.js';
import type { EventLoop } from '../event-loop/event-loop.js';

/**
 * Produces events: an async iterable of them, or a function that publishes them until its signal aborts.
 *
 * @example
 * const oneOrder: Source = () => publishAsync(new OrderPlaced('42'));
 */
export type Source = AsyncIterable<object> | ((signal: AbortSignal) => Promise<void>);

/** The placeholder event in the `error` notice of a source that failed. */
class SourceFailed {
  constructor(readonly id: string) {}
}

/** One source from its start to its end. It is the publisher in the source's scope. */
export class SourceRun implements Publisher {
  readonly #id: string;
  readonly #root: TypeMux;
  /** An unnamed child of `mux.child(id)`, so that its streams get no events of a source with a longer id. */
  readonly internals: MuxInternals;
  /** Lets the mux forget the source's named child. */
  readonly release: () => void;
  readonly #child: TypeMux;
  readonly #loop: EventLoop | undefined;
  readonly #stop = new AbortController();
  readonly #maybeYield = createYielder();
  readonly #inFlight = new Set<Promise<void>>();
  #hasReturned = false;

  constructor(id: string, mux: TypeMux, loop: EventLoop | undefined) {
    this.#id = id;
    this.#root = mux;
    const { child, release } = mux[BORROW_CHILD](id);
    this.release = release;
    this.#child = new TypeMux({ parent: child });
    this.internals = internalsOf(this.#child, 'add');
    this.#loop = loop;
  }

  get [FORWARDS_TO](): Publisher | undefined {
    return this.#loop ?? this.#child;
  }

  /** Never rejects: a failure is reported. */
  async run(source: Source): Promise<void> {
    const { signal } = this.#stop;
    // Lets the caller of `start` subscribe before the first event.
    await Promise.resolve();
    if (signal.aborted) return;
    await runInScope(this, async () =>
      typeof source === 'function' ? source(signal) : this.#readAll(source),
    ).catch((error: unknown) => this.#report(error));
    this.#hasReturned = true;
  }

  stop(): void {
    this.#stop.abort();
  }

  /** Resolves when every event so far has been delivered. */
  async delivered(): Promise<void> {
    await Promise.allSettled(this.#inFlight);
  }

  /** A source may still publish while it cleans up, because `stop` waits for that. */
  [DROPS](event: object): boolean {
    const hasEnded = this.#stop.signal.aborted && (this.#hasReturned || this.internals.closed);
    if (hasEnded) this.#drop(event);
    return hasEnded;
  }

  publish(event: object): void {
    checkEvent(event, 'publish');
    if (this[DROPS](event)) return;
    if (this.#loop) this.#track(this.#loop.enqueueFor(event, this.internals, false));
    // Handlers get the mux itself as their scope: what they publish does not come from this source.
    else runInScope(this.#root, () => this.#child.publish(event));
  }

  async publishAsync(event: object, options?: PublishOptions): Promise<void> {
    const { signal } = this.#stop;
    checkPublishAsync(event, options);
    if (signal.aborted) this.#drop(event);
    signal.throwIfAborted();
    const delivery = this.#loop
      ? this.#loop.enqueueFor(event, this.internals, true, options?.mode)
      : runInScope(this.#root, () => this.#child.publishAsync(event, options));
    await this.#waitFor(delivery);
  }

  readonly [TAKE_COMMITTED]: TakeCommitted = (events, passOn) => {
    const loop = this.internals.fullyClosed ? undefined : this.#loop;
    return this.#waitFor(
      loop
        ? new Promise((done) => void loop.enqueueCommitted(events, this.internals, done))
        : this.#inOrder(() => passOn(this.#child, this.#root)),
    );
  };

  wants(...args: Parameters<TypeMux['wants']>): boolean {
    return this.#child.wants(...args);
  }

  async #readAll(source: AsyncIterable<object>): Promise<void> {
    const { signal } = this.#stop;
    const iterator = source[Symbol.asyncIterator]();
    let reading: Promise<IteratorResult<object>> | undefined;
    try {
      while (!signal.aborted) {
        reading = iterator.next();
        const read = await untilAborted(reading, signal);
        if (!read) break;
        reading = undefined;
        if (read.value.done) return;
        checkEvent(read.value.value, `source ${this.#id}: publish`);
        await this.publishAsync(read.value.value, { mode: 'isolated' });
      }
    } finally {
      const returning = Promise.resolve(iterator.return?.());
      // A generator handles `return` only after the pending read, which may never finish.
      if (!reading) await returning;
      else if (!signal.aborted) returning.catch((error: unknown) => this.#report(error));
      else this.#abandon(reading, returning);
    }
  }

  #abandon(reading: Promise<IteratorResult<object>>, returning: Promise<unknown>): void {
    const dropped = reading.then(({ value }) => isEvent(value) && this.#drop(value));
    for (const promise of [dropped, returning]) promise.catch((error: unknown) => this.#report(error));
  }

  /** A stop does not wait for a delivery, which may be stuck on a full stream or may itself be stopping this source. */
  async #waitFor(delivery: Promise<void>): Promise<void> {
    this.#track(delivery);
    if (await untilAborted(delivery, this.#stop.signal)) await this.#maybeYield();
    else delivery.catch((error: unknown) => this.#report(error));
  }

  /** A stopped source no longer waits for its deliveries, so its next unit could overtake them. */
  async #inOrder(deliver: () => Promise<void>): Promise<void> {
    this.internals.beginWork();
    // Always an await: the first handler may stop this source, which must know of the delivery by then.
    await (this.#stop.signal.aborted ? this.delivered() : undefined);
    const delivery = deliver();
    this.internals.endWork();
    await delivery;
  }

  #track(delivery: Promise<void>): void {
    const forget = (): boolean => this.#inFlight.delete(delivery);
    this.#inFlight.add(delivery);
    delivery.then(forget, forget);
  }

  #drop(event: object): void {
    this.internals.reportDropped(event, 'stopped');
  }

  #report(error: unknown): void {
    if (isAbort(error, this.#stop.signal)) return;
    this.internals.reportFailure(error, new SourceFailed(this.#id), `source ${this.#id}`);
  }
}
