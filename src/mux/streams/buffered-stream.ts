/// <reference lib="esnext.disposable" preserve="true" />
import { StreamOverflowError } from '../../errors.js';
import { eventClassList, type EventClasses } from '../../event.js';
import { onAbort } from '../../internal/abort.js';
import { checkChoice, checkOptions, checkPositiveInteger } from '../../internal/arguments.js';
import { BoundedQueue } from '../../internal/bounded-queue.js';
import { classNameOf } from '../../internal/describe.js';
import { Queue } from '../../internal/queue.js';
import type { Core } from '../core/core.js';
import type { PublishingMux, Sink } from '../routing/registration.js';
import { ANY_CLASS, type ManagedStream, type StreamOptions } from './event-stream.js';

type Read<E> = IteratorResult<E, undefined>;

const OVERFLOWS = ['wait', 'drop-newest', 'drop-oldest'];

// An async generator would subscribe only at the first read, and could not be ended during a read.
export class BufferedStream<E extends object> implements ManagedStream<E>, Sink {
  readonly #core: Core;
  readonly #overflow: NonNullable<StreamOptions['overflow']>;
  readonly #buffer: BoundedQueue<E>;
  readonly #readers = new Queue<(read: Read<E>) => void>();
  readonly #removeAbortListener: (() => void) | undefined;
  /** Detaches the stream from its mux. It is `undefined` once the stream has ended. */
  #detach: (() => void) | undefined;
  #failure: Error | undefined;
  #dropped = 0;

  constructor(core: Core, type: EventClasses | typeof ANY_CLASS, options: StreamOptions = {}) {
    const types = type === ANY_CLASS ? 'any' : eventClassList(type, 'stream');
    checkOptions(options, ['capacity', 'overflow', 'signal'], 'stream');
    const { capacity = 1024, overflow = 'wait', signal } = options;
    checkPositiveInteger(capacity, 'stream', 'capacity');
    checkChoice(overflow, OVERFLOWS, 'stream', 'overflow');
    core.lifecycle.checkOpen('stream');
    this.#core = core;
    this.#overflow = overflow;
    this.#buffer = new BoundedQueue(capacity);
    if (signal?.aborted) return;

    const subscription = core.table.addSink(types, this);
    const removeHooks = core.lifecycle.addHooks({
      closing: () => this.releasePublishers(),
      closed: () => this.end(),
    });
    this.#detach = (): void => {
      subscription.unsubscribe();
      removeHooks();
    };
    this.#removeAbortListener = onAbort(signal, this.unsubscribe);
  }

  get dropped(): number {
    return this.#dropped;
  }

  get ended(): boolean {
    return this.#detach === undefined;
  }

  put(event: E): void {
    const reader = this.#readers.shift();
    if (reader) {
      reader({ value: event, done: false });
    } else if (!this.#buffer.full) {
      this.#buffer.push(event);
    } else if (this.#overflow === 'drop-oldest') {
      const oldest = this.#buffer.shift() as E;
      this.#buffer.push(event);
      this.#drop(oldest, 'drop-oldest');
    } else if (this.#overflow === 'drop-newest') {
      this.#drop(event, 'drop-newest');
    } else {
      this.#failure = new StreamOverflowError(
        `A stream was full when publish() brought ${classNameOf(event)}, and has ended. Use publishAsync(), ` +
          "which waits for room, or give the stream more capacity or overflow: 'drop-oldest'.",
      );
      this.end();
      this.#drop(event, 'overflow');
    }
  }

  putOrWait(event: E, signal: AbortSignal | undefined, publisher: PublishingMux): Promise<void> | undefined {
    if (this.#overflow !== 'wait' || !this.#buffer.full) this.put(event);
    // A child's `close` must not wait for the reader of an ancestor's stream, so its events exceed the capacity.
    else if (publisher.closed) this.#buffer.push(event);
    else return this.#buffer.pushWhenRoom(event, signal, (closing) => publisher.addHooks({ closing }));
    return undefined;
  }

  releasePublishers(): void {
    if (this.#overflow === 'wait') this.#buffer.removeLimit();
  }

  end(): void {
    this.#detach?.();
    this.#detach = undefined;
    this.releasePublishers();
    // Readers wait only on an empty buffer, so these readers have missed no event.
    if (this.#readers.size > 0) this.#removeAbortListener?.();
    for (const reader of this.#readers.take()) reader({ value: undefined, done: true });
  }

  readonly unsubscribe = (): void => {
    this.end();
    this.#removeAbortListener?.();
    this.#failure = undefined;
    for (const event of this.#buffer.empty()) this.#drop(event, 'unsubscribed');
  };

  [Symbol.dispose](): void {
    this.unsubscribe();
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<E> {
    return {
      next: () => this.#read(),
      return: () => {
        this.unsubscribe();
        return this.#read();
      },
      [Symbol.asyncIterator]() {
        return this;
      },
    };
  }

  #read(): Promise<Read<E>> {
    const event = this.#buffer.shift();
    if (event) return Promise.resolve({ value: event, done: false });
    if (!this.ended) return new Promise((resolve) => this.#readers.push(resolve));
    const failure = this.#failure;
    this.unsubscribe();
    return failure ? Promise.reject(failure) : Promise.resolve({ value: undefined, done: true });
  }

  #drop(event: E, reason: string): void {
    this.#dropped++;
    this.#core.notices.raise('dropped', { event, reason });
  }
}
