/// <reference lib="esnext.disposable" preserve="true" />
import { checkChoice, checkCount, checkOptions } from '../../internal/arguments.js';
import { eventName } from '../../internal/describe.js';
import { StreamOverflowError } from '../../errors.js';
import { eventClassList, type EventClasses } from '../../event.js';
import type { Core } from '../core/core.js';
import type { Sink } from '../routing/registration.js';
import { onAbort } from '../../internal/abort.js';
import { BoundedQueue } from '../../internal/bounded-queue.js';
import type { EventStream, StreamOptions } from './event-stream.js';
import { Queue } from '../../internal/queue.js';

type Read<E> = IteratorResult<E, undefined>;

const OVERFLOWS = ['wait', 'drop-newest', 'drop-oldest'];

// Not an async generator: that would subscribe only at the first read, and could not end during one.
export class BufferedStream<E extends object> implements EventStream<E>, Sink {
  readonly #core: Core;
  readonly #overflow: NonNullable<StreamOptions['overflow']>;
  readonly #buffer: BoundedQueue<E>;
  readonly #readers = new Queue<(read: Read<E>) => void>();
  readonly #leaveSignal: (() => void) | undefined;
  /** Set for as long as events may still come. */
  #leaveMux: (() => void) | undefined;
  #failure: Error | undefined;
  #dropped = 0;

  constructor(core: Core, type: EventClasses, options: StreamOptions = {}) {
    const types = eventClassList(type, 'stream');
    checkOptions(options, ['capacity', 'overflow', 'signal'], 'stream');
    const { capacity = 1024, overflow = 'wait', signal } = options;
    checkCount(capacity, 'stream', 'capacity');
    checkChoice(overflow, OVERFLOWS, 'stream', 'overflow');
    core.lifecycle.checkOpen('stream');
    this.#core = core;
    this.#overflow = overflow;
    this.#buffer = new BoundedQueue(capacity);
    if (signal?.aborted) return;

    const subscription = core.table.addSink(types, this);
    const detach = core.lifecycle.attach({
      closing: () => this.releasePublishers(),
      closed: () => this.end(),
    });
    this.#leaveMux = (): void => {
      subscription.unsubscribe();
      detach();
    };
    this.#leaveSignal = onAbort(signal, this.unsubscribe);
  }

  get dropped(): number {
    return this.#dropped;
  }

  get ended(): boolean {
    return this.#leaveMux === undefined;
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
        `A stream was full when publish() brought ${eventName(event)}, and has ended. Use publishAsync(), ` +
          "which waits for room, or give the stream more capacity or overflow: 'drop-oldest'.",
      );
      this.end();
      this.#drop(event, 'overflow');
    }
  }

  putOrWait(event: E, signal: AbortSignal | undefined): Promise<void> | undefined {
    if (this.#overflow === 'wait' && this.#buffer.full) return this.#buffer.pushWhenRoom(event, signal);
    this.put(event);
    return undefined;
  }

  /** Takes in the events of waiting publishers, so that a shutdown neither waits for a reader nor loses them. */
  releasePublishers(): void {
    if (this.#overflow === 'wait') this.#buffer.liftLimit();
  }

  /** Takes no more events. Those in the buffer can still be read. */
  end(): void {
    this.#leaveMux?.();
    this.#leaveMux = undefined;
    this.releasePublishers();
    // Readers wait only on an empty buffer, so these have had everything.
    if (this.#readers.size > 0) this.#leaveSignal?.();
    for (const reader of this.#readers.take()) reader({ value: undefined, done: true });
  }

  readonly unsubscribe = (): void => {
    this.end();
    this.#leaveSignal?.();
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
