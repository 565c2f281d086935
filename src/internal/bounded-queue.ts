import { onAbort } from './abort.js';
import { Queue } from './queue.js';

/** A queue with a capacity, where producers can wait for free space, in order. */
export class BoundedQueue<T> {
  readonly #items = new Queue<T>();
  /** One callback for each blocked producer, which adds its item. Empty unless the queue is full. */
  readonly #waiting = new Queue<() => void>();
  #capacity: number;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get full(): boolean {
    return this.#items.size >= this.#capacity;
  }

  /** Call this only when the queue is not full. */
  push(item: T): void {
    this.#items.push(item);
  }

  /** Call this only when the queue is full. Resolves once the item is added. On abort, the item is not added. */
  pushWhenRoom(item: T, signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      const link = this.#waiting.push(() => {
        removeAbortListener?.();
        this.#items.push(item);
        resolve();
      });
      const removeAbortListener = onAbort(signal, () => {
        removeAbortListener?.();
        this.#waiting.remove(link);
        reject(signal?.reason);
      });
    });
  }

  shift(): T | undefined {
    const item = this.#items.shift();
    this.#waiting.shift()?.();
    return item;
  }

  /** For shutdown: adds the item of every blocked producer, and never blocks again. */
  removeLimit(): void {
    this.#capacity = Infinity;
    for (const addItem of this.#waiting.take()) addItem();
  }

  /** Removes the limit, and takes every item. */
  empty(): T[] {
    this.removeLimit();
    return this.#items.take();
  }
}
