interface Link<T> {
  readonly value: T;
  previous: Link<T> | undefined;
  next: Link<T> | undefined;
}

/** First in, first out. Every operation takes constant time, which an array's `shift` does not. */
export class Queue<T> {
  #first: Link<T> | undefined;
  #last: Link<T> | undefined;
  #size = 0;

  get size(): number {
    return this.#size;
  }

  /** Returns the value's link, for `remove`. */
  push(value: T): Link<T> {
    const link = { value, previous: this.#last, next: undefined };
    if (this.#last) this.#last.next = link;
    else this.#first = link;
    this.#size++;
    return (this.#last = link);
  }

  shift(): T | undefined {
    const link = this.#first;
    if (link) this.remove(link);
    return link?.value;
  }

  /** Takes the first `count` values, or all. */
  take(count = Infinity): T[] {
    return Array.from({ length: Math.min(count, this.#size) }, () => this.shift() as T);
  }

  /** The link must still be in the queue. */
  remove({ previous, next }: Link<T>): void {
    if (previous) previous.next = next;
    else this.#first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    this.#size--;
  }
}
