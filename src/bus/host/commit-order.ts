const MAX_WAITING = 100_000;

/** Stands for the events that are published without an await between them. */
const THIS_TICK = Symbol('this tick');

/**
 * Orders the commits of events that are published outside a unit, since `publish` cannot wait. An event waits for the
 * earlier ones of its key and of its tick. All others commit side by side.
 */
export class CommitOrder {
  readonly #latest = new Map<string | symbol, Promise<void>>();
  #size = 0;

  get size(): number {
    return this.#size;
  }

  /** Whether an event of this key waits for its commit. */
  has(key: string): boolean {
    return this.#latest.has(key);
  }

  /** `turn` never rejects. The caller must call `leave` once. */
  enter(key: string | undefined): { turn: Promise<unknown>; leave: () => void } {
    if (this.#size === MAX_WAITING) {
      throw new RangeError(
        `${MAX_WAITING} events that were published outside a unit of work wait for their commit. ` +
          'Await publishAsync(), or publish them in a unit.',
      );
    }
    if (!this.#latest.has(THIS_TICK)) queueMicrotask(() => this.#latest.delete(THIS_TICK));
    const lanes = key === undefined ? [THIS_TICK] : [THIS_TICK, key];
    const turn = Promise.all(lanes.flatMap((lane) => this.#latest.get(lane) ?? []));
    let leave!: () => void;
    const left = new Promise<void>((resolve) => (leave = resolve));
    for (const lane of lanes) this.#latest.set(lane, left);
    this.#size++;
    void left.then(() => {
      this.#size--;
      if (key !== undefined && this.#latest.get(key) === left) this.#latest.delete(key);
    });
    return { turn, leave };
  }
}
