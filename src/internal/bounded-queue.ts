import { abortReason, onAbort } from './abort.js';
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

  get size(): number {
    return this.#items.size;
  }

  get full(): boolean {
    return this.#items.size >= this.#capacity;
  }

  /** It does not check the capacity. */
  push(item: T): void {
    this.#items.push(item);
  }

  /**
   * Call this only when the queue is full. Resolves once the item is added. On abort, the item is not added.
   * `onForce` gets a function that adds the item at once, and returns a function that withdraws that offer.
   */
  pushWhenRoom(
    item: T,
    signal: AbortSignal | undefined,
    onForce?: (force: () => void) => () => void,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      const stopWaiting = (): void => {
        removeAbortListener?.();
        withdraw?.();
      };
      const addItem = (): void => {
        stopWaiting();
        this.#items.push(item);
        resolve();
      };
      const link = this.#waiting.push(addItem);
      const withdraw = onForce?.(() => {
        this.#waiting.remove(link);
        addItem();
      });
      const removeAbortListener = onAbort(signal, () => {
        stopWaiting();
        this.#waiting.remove(link);
        reject(abortReason(signal));
      });
    });
  }

  shift(): T | undefined {
    const item = this.#items.shift();
    if (!this.full) this.#waiting.shift()?.();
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
