import type { EventClass } from '../../event.js';

type Listener = (type: EventClass) => void;

/** The classes that have had a handler on one mux. The references are weak, so that classes can be collected. */
export class SubscribedClasses {
  #references: WeakRef<EventClass>[] = [];
  #compactAt = 64;
  #listeners: Set<Listener> | undefined;

  /** `isFirst` tells whether this is the class's first subscription on this mux. */
  add(type: EventClass, isFirst: boolean): void {
    if (isFirst && this.#references.push(new WeakRef(type)) === this.#compactAt) {
      this.#references = this.#references.filter((reference) => reference.deref());
      this.#compactAt = 2 * this.#references.length + 64;
    }
    this.#listeners?.forEach((listener) => listener(type));
  }

  list(): EventClass[] {
    return this.#references.flatMap((reference) => reference.deref() ?? []);
  }

  listen(listener: Listener): () => void {
    const listeners = (this.#listeners ??= new Set()).add(listener);
    return () => void listeners.delete(listener);
  }
}
