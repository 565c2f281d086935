import { cascade } from '../core/cascade.js';

export type Dispatch = (event: object) => void;

// V8 folds a module's own constant into the code, but reads an import anew each time.
const nesting = cascade;
const NO_CLASS = {};

/** The short cut of `publish`: from an event's `constructor` straight to its route's generated function. */
export class HotRoutes {
  #byClass: WeakMap<object, Dispatch> | undefined;
  #lastClass: unknown = NO_CLASS;
  #last: Dispatch | undefined;
  #lookUps = 0;
  #disabled = false;

  /** False if the event has to take the long way, as wrong arguments and deeply nested publishes always do. */
  deliver(event: object): boolean {
    const type = (event as object | undefined)?.constructor;
    const dispatch = type === this.#lastClass ? this.#last : this.#lookUp(type as object);
    const { depth } = nesting;
    if (dispatch === undefined || depth >= nesting.safeBelow) return false;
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

  /** Forgets one class, or all. A route that is still current comes back at its next publish. */
  forget(type?: object): void {
    if (type) this.#byClass?.delete(type);
    else this.#byClass = undefined;
    this.#lastClass = NO_CLASS;
    this.#last = undefined;
  }

  disable(): void {
    this.#disabled = true;
    this.forget();
  }

  #lookUp(type: object): Dispatch | undefined {
    const dispatch = this.#byClass?.get(type);
    // Only now and then: where classes take turns, the two writes would cost more than they ever save.
    if (dispatch !== undefined && (this.#lookUps = (this.#lookUps + 1) & 0xff) === 0) {
      this.#lastClass = type;
      this.#last = dispatch;
    }
    return dispatch;
  }
}
