/// <reference lib="esnext.disposable" preserve="true" />
import { checkEvent, checkEventClass, isOfClass, type EventClass } from '../event.js';
import { onAbort } from '../internal/abort.js';
import { checkDuration, checkFunction, checkOptions } from '../internal/arguments.js';
import { className } from '../internal/describe.js';
import { FORWARDS_TO } from '../internal/process-state.js';
import { internalsOf, type TypeMux } from '../mux/index.js';
import {
  checkPublishAsync,
  checkPublisher,
  publishTo,
  runPublishHooks,
  type Publisher,
  type PublishOptions,
} from '../publisher.js';
import type { Subscription } from '../subscription.js';
import { describeRecorded } from './describe-recorded.js';

interface WaitOptions<E> {
  where?: ((event: E) => boolean) | undefined;
  /** 2,000 by default. */
  timeoutMs?: number | undefined;
  signal?: AbortSignal | undefined;
}

/**
 * A publisher that keeps every event, for tests. It works with any test runner.
 *
 * @example
 * const recorder = new Recorder();
 * await withPublisher(recorder, () => placeOrder('42'));
 * console.log(recorder.single(OrderPlaced).orderId);
 */
export class Recorder implements Publisher, Disposable {
  readonly #forwardTo: Publisher | undefined;
  readonly #waiters = new Set<(event: object) => void>();
  #events: object[] = [];
  #snapshot: readonly object[] | undefined;
  #attachment: Subscription | undefined;

  /** With `forwardTo`, each event is recorded and then passed on. */
  constructor(options: { forwardTo?: Publisher | undefined } = {}) {
    checkOptions(options, ['forwardTo'], 'new Recorder');
    if (options.forwardTo !== undefined) checkPublisher(options.forwardTo, 'new Recorder');
    this.#forwardTo = options.forwardTo;
  }

  /** Records all that is published to `mux` or its children, from any scope, until it is disposed. */
  static attach(mux: TypeMux): Recorder {
    const recorder = new Recorder();
    recorder.#attachment = internalsOf(mux, 'Recorder.attach').observe((event) => recorder.#record(event));
    return recorder;
  }

  /** @internal */
  get [FORWARDS_TO](): Publisher | undefined {
    return this.#forwardTo;
  }

  /** The events so far, oldest first. */
  get events(): readonly object[] {
    return (this.#snapshot ??= Object.freeze([...this.#events]));
  }

  publish(event: object): void {
    checkEvent(event, 'publish');
    runPublishHooks(event);
    this.#record(event);
    this.#forwardTo?.publish(event);
  }

  async publishAsync(event: object, options?: PublishOptions): Promise<void> {
    checkPublishAsync(event, options);
    runPublishHooks(event);
    this.#record(event);
    if (this.#forwardTo) await publishTo(this.#forwardTo, event, options);
  }

  /** The events of this class and its subclasses. */
  ofType<E extends object>(type: EventClass<E>): E[] {
    checkEventClass(type, 'ofType');
    return this.#events.filter((event) => isOfClass(event, type));
  }

  /** The one event of this class. Throws if there is none, or more than one. */
  single<E extends object>(type: EventClass<E>): E {
    checkEventClass(type, 'single');
    const [event, ...others] = this.ofType(type);
    if (event && others.length === 0) return event;
    const found = event ? others.length + 1 : 'none';
    throw this.#failure(`Expected exactly one ${className(type)}, but found ${found}.`, type);
  }

  /** The first matching event: one already recorded, or else the next to come. */
  async waitFor<E extends object>(type: EventClass<E>, options: WaitOptions<E> = {}): Promise<E> {
    checkEventClass(type, 'waitFor');
    checkOptions(options, ['where', 'timeoutMs', 'signal'], 'waitFor');
    const { where = (): boolean => true, timeoutMs = 2000, signal } = options;
    checkFunction(where, 'waitFor', 'where');
    checkDuration(timeoutMs, 'waitFor', 'timeoutMs');
    signal?.throwIfAborted();
    const past = this.ofType(type).find((event) => where(event));
    if (past) return past;

    return new Promise((resolve, reject) => {
      const stopWaiting = (): void => {
        this.#waiters.delete(check);
        clearTimeout(timer);
        removeAbortListener?.();
      };
      const fail = (error: unknown): void => {
        stopWaiting();
        reject(error);
      };
      const check = (event: object): void => {
        try {
          if (!isOfClass(event, type) || !where(event)) return;
          stopWaiting();
          resolve(event);
        } catch (error) {
          // A broken `where` fails the test that waits, not the code that published.
          fail(error);
        }
      };
      const timeOut = (): void =>
        fail(this.#failure(`No matching ${className(type)} came within ${timeoutMs} ms.`, type));
      const timer = timeoutMs === Infinity ? undefined : setTimeout(timeOut, timeoutMs);
      this.#waiters.add(check);
      const removeAbortListener = onAbort(signal, () => fail(signal?.reason));
    });
  }

  /** Forgets the events so far. A pending `waitFor` goes on waiting. */
  clear(): void {
    this.#events = [];
    this.#snapshot = undefined;
  }

  /** Detaches a recorder made by `attach`. Its events stay readable. */
  [Symbol.dispose](): void {
    this.#attachment?.unsubscribe();
  }

  #record(event: object): void {
    this.#events.push(event);
    this.#snapshot = undefined;
    for (const waiter of [...this.#waiters]) waiter(event);
  }

  #failure(problem: string, type: EventClass): Error {
    return new Error(`${problem}\n${describeRecorded(this.#events, [type])}`);
  }
}
