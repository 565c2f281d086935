import { cascade } from '../core/cascade.js';
import type { Dispatch, DispatchCache } from '../routing/route.js';

// V8 folds a module's own constant into the code, but reads an import on each call.
const nesting = cascade;
const NO_CLASS = {};

/** The fast path of `publish`: a cache from an event's `constructor` to its route's generated function. */
export class HotRoutes implements DispatchCache {
  #byClass: WeakMap<object, Dispatch> | undefined;
  #lastClass: unknown = NO_CLASS;
  #last: Dispatch | undefined;
  #lookUps = 0;
  #disabled = false;

  /** Returns false on a cache miss. Invalid arguments and deeply nested publishes always miss. */
  deliver(event: object): boolean {
    const type = (event as object | undefined)?.constructor;
    const dispatch = type === this.#lastClass ? this.#last : this.#lookUp(type as object);
    const { depth } = nesting;
    if (dispatch === undefined || depth >= nesting.checkFromDepth) return false;
    nesting.depth = depth + 1;
    try {
      dispatch(event);
    } finally {
      nesting.depth = depth;
    }
    return true;
  }

  add(type: object, dispatch: Dispatch): void {
    if (!this.#disabled) (this.#byClass ??= new WeakMap()).set(type, dispatch);
  }

  invalidate(type?: object): void {
    if (type) this.#byClass?.delete(type);
    else this.#byClass = undefined;
    this.#lastClass = NO_CLASS;
    this.#last = undefined;
  }

  disable(): void {
    this.#disabled = true;
    this.invalidate();
  }

  #lookUp(type: object): Dispatch | undefined {
    const dispatch = this.#byClass?.get(type);
    // Only on every 256th hit: when classes alternate, writing on each hit would cost more than it saves.
    if (dispatch !== undefined && (this.#lookUps = (this.#lookUps + 1) & 0xff) === 0) {
      this.#lastClass = type;
      this.#last = dispatch;
    }
    return dispatch;
  }
}
