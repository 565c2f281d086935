import type { Handler } from './handler.js';
import type { Entry, Registration } from './registration.js';
import type { Dispatch, DispatchCache, Route } from './route.js';

type Key = Handler | string;

/** The handlers that one mux has for exactly one class. Adding and removing take constant time. */
export class HandlerList {
  /** The list of the base class. The last in every chain is that of `onAny`. */
  readonly base: HandlerList | undefined;
  /** The last route made for this class, which may be out of date. */
  route: Route | undefined;
  /** Cached, because the check is slow and its result never changes. */
  stoppable: boolean | undefined;
  /** Whether this class has ever had a handler of its own. */
  isSubscribed = false;
  /** How many handlers the subclasses have. */
  subclassHandlers = 0;
  readonly #entries: Entry[] = [];
  #removed = 0;
  #changes = 0;
  /** Built on the first search, since most lists are never searched. */
  #index: Map<Key, Entry[]> | undefined;
  readonly #cache: DispatchCache;
  /** This class's key in the dispatch cache, while it is cached. */
  #cachedClass: object | undefined;
  #isBase = false;

  constructor(base: HandlerList | undefined, cache: DispatchCache) {
    this.base = base;
    this.#cache = cache;
    if (base) base.#isBase = true;
  }

  /** Increases with every change to this list or to a base list. */
  get version(): number {
    return this.#changes + (this.base?.version ?? 0);
  }

  /** The entries of this class and of its bases, in a new array, or `undefined` if there are none. */
  liveEntries(): Entry[] | undefined {
    const inherited = this.base?.liveEntries();
    const entries = this.#entries;
    if (entries.length === 0) return inherited;
    // A single entry is always live, because removal compacts the list. A literal is faster than `filter`.
    const own = entries.length === 1 ? [entries[0] as Entry] : entries.filter((entry) => entry.registration);
    return inherited?.concat(own) ?? own;
  }

  cacheDispatch(type: object, dispatch: Dispatch): void {
    this.#cachedClass = type;
    this.#cache.add(type, dispatch);
  }

  add(registration: Registration): Entry {
    if (registration.explicitName !== undefined) {
      for (const entry of this.#find(registration.explicitName)) {
        if (entry.registration?.explicitName !== undefined) entry.registration.remove(entry);
      }
    }
    const entry = { registration, handler: registration.handler, list: this };
    this.#entries.push(entry);
    this.#countInBases(1);
    if (this.#index) addToIndex(this.#index, entry);
    this.invalidate();
    return entry;
  }

  /** Removes every handler that is this function or has this name. */
  remove(key: Key): boolean {
    const found = this.#find(key);
    for (const entry of found) entry.registration?.remove(entry);
    return found.length > 0;
  }

  /** Compacting only when half of the entries are removed keeps mass removal linear. */
  onEntryRemoved(): void {
    const entries = this.#entries;
    this.#countInBases(-1);
    if (++this.#removed * 2 > entries.length) {
      let kept = 0;
      for (const entry of entries) if (entry.registration) entries[kept++] = entry;
      // Unlike setting the length, popping keeps the array's capacity for the next handler.
      while (entries.length > kept) entries.pop();
      this.#removed = 0;
      this.#index = undefined;
    }
    this.invalidate();
  }

  invalidate(): void {
    this.#changes++;
    this.route = undefined;
    // A base list has no references to its subclasses, which would keep them alive. So it clears the whole cache.
    if (this.#isBase) this.#cache.invalidate();
    else if (this.#cachedClass) this.#cache.invalidate(this.#cachedClass);
    this.#cachedClass = undefined;
  }

  #countInBases(change: number): void {
    for (let list = this.base; list?.base; list = list.base) list.subclassHandlers += change;
  }

  #find(key: Key): Entry[] {
    if (!this.#index) {
      this.#index = new Map();
      for (const entry of this.#entries) addToIndex(this.#index, entry);
    }
    const found = this.#index.get(key)?.filter((entry) => entry.registration) ?? [];
    if (found.length > 0) this.#index.set(key, found);
    else this.#index.delete(key);
    return found;
  }
}

function addToIndex(index: Map<Key, Entry[]>, entry: Entry): void {
  if (!entry.registration || entry.registration.sink) return;
  for (const key of [entry.registration.handler, entry.registration.name]) {
    const entries = index.get(key);
    if (entries) entries.push(entry);
    else index.set(key, [entry]);
  }
}
