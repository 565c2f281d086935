import type { Handler } from './handler.js';
import type { Dispatch, HotRoutes } from '../fast-path/hot-routes.js';
import type { Entry, Registration } from './registration.js';
import type { Route } from './route.js';

type Key = Handler | string;

/** The handlers that one mux has for exactly one class. Adding and removing take constant time. */
export class HandlerList {
  /** The list of the base class. The last in every chain is that of `onAny`. */
  readonly base: HandlerList | undefined;
  /** The last route made for this class, which may be out of date. */
  route: Route | undefined;
  /** Kept here, as finding it out is slow and it never changes. */
  stoppable: boolean | undefined;
  readonly #entries: Entry[] = [];
  #emptied = 0;
  #changes = 0;
  /** Built on the first search, since most lists are never searched. */
  #index: Map<Key, Entry[]> | undefined;
  readonly #hot: HotRoutes;
  /** The key of this class's short cut, while it has one. */
  #hotClass: object | undefined;
  #isBase = false;

  constructor(base: HandlerList | undefined, hot: HotRoutes) {
    this.base = base;
    this.#hot = hot;
    if (base) base.#isBase = true;
  }

  /** Grows with every change to this list or a base's. */
  get version(): number {
    return this.#changes + (this.base?.version ?? 0);
  }

  /** The entries of this class and of its bases, in a new array, or `undefined` if there are none. */
  liveEntries(): Entry[] | undefined {
    const inherited = this.base?.liveEntries();
    const entries = this.#entries;
    if (entries.length === 0) return inherited;
    // A lone entry is live, or it would have been swept, and a literal costs less than `filter`.
    const own = entries.length === 1 ? [entries[0] as Entry] : entries.filter((entry) => entry.registration);
    return inherited?.concat(own) ?? own;
  }

  addShortCut(type: object, dispatch: Dispatch): void {
    this.#hotClass = type;
    this.#hot.add(type, dispatch);
  }

  add(registration: Registration): Entry {
    if (registration.givenName !== undefined) {
      for (const entry of this.#find(registration.givenName)) {
        if (entry.registration?.givenName !== undefined) entry.registration.remove(entry);
      }
    }
    const entry = { registration, handler: registration.handler, list: this };
    this.#entries.push(entry);
    if (this.#index) addToIndex(this.#index, entry);
    this.touch();
    return entry;
  }

  /** Removes every handler that is this function or has this name. */
  remove(key: Key): boolean {
    const found = this.#find(key);
    for (const entry of found) entry.registration?.remove(entry);
    return found.length > 0;
  }

  /** Sweeping only when half are empty keeps mass removal linear. */
  noteEmptied(): void {
    const entries = this.#entries;
    if (++this.#emptied * 2 > entries.length) {
      let kept = 0;
      for (const entry of entries) if (entry.registration) entries[kept++] = entry;
      // Unlike setting the length, this leaves the array its room for the next handler.
      while (entries.length > kept) entries.pop();
      this.#emptied = 0;
      this.#index = undefined;
    }
    this.touch();
  }

  touch(): void {
    this.#changes++;
    this.route = undefined;
    // A base does not know its subclasses, or it would keep them alive. So it ends every short cut.
    if (this.#isBase) this.#hot.forget();
    else if (this.#hotClass) this.#hot.forget(this.#hotClass);
    this.#hotClass = undefined;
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
