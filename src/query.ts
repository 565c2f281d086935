import { QUERY } from './internal/process-state.js';

/** The key of the answer's type. It exists only at compile time. */
export declare const ANSWER: unique symbol;

/**
 * An event that expects an answer. A handler answers by returning anything but `undefined`.
 *
 * @example
 * class CanShip extends Query<boolean> {}
 * mux.on(CanShip, () => true);
 * const allowed = mux.ask(new CanShip()) ?? false;
 */
// eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- `ask` and `on` read it
export abstract class Query<Answer> {
  declare readonly [ANSWER]: Answer;

  /** @internal */
  get [QUERY](): true {
    return true;
  }
}

/** Also true for the queries of another copy of the library. */
export function isQuery(event: object): boolean {
  return QUERY in event;
}
