import { onAbort } from './abort.js';
import { Queue } from './queue.js';

/** A queue with a capacity, where producers can wait their turn for room. */
export class BoundedQueue<T> {
  readonly #items = new Queue<T>();
  /** Each admits the item of one waiting producer. There are some only while the queue is full. */
  readonly #waiting = new Queue<() => void>();
  #capacity: number;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get full(): boolean {
    return this.#items.size >= this.#capacity;
  }

  /** For a queue that is not full. */
  push(item: T): void {
    this.#items.push(item);
  }

  /** For a queue that is full. Resolves once the item is in; on abort it stays out. */
  pushWhenRoom(item: T, signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      const place = this.#waiting.push(() => {
        leaveSignal?.();
        this.#items.push(item);
        resolve();
      });
      const leaveSignal = onAbort(signal, () => {
        leaveSignal?.();
        this.#waiting.remove(place);
        reject(signal?.reason);
      });
    });
  }

  shift(): T | undefined {
    const item = this.#items.shift();
    this.#waiting.shift()?.();
    return item;
  }

  /** For the end of its life: admits every waiting producer, and makes none wait again. */
  liftLimit(): void {
    this.#capacity = Infinity;
    for (const admit of this.#waiting.take()) admit();
  }

  /** Lifts the limit, and takes every item. */
  empty(): T[] {
    this.liftLimit();
    return this.#items.take();
  }
}
