/* eslint-disable @typescript-eslint/no-empty-object-type, @typescript-eslint/no-namespace --
   This is how interfaces are merged into Jest's. */
import type {} from 'expect';
import type { EventClass } from '../event.js';
import { matchers } from './matchers.js';

export { matchers };

/**
 * The matchers' types. Jest's `expect` has them already; Vitest's takes them as shown.
 *
 * @example
 * import 'vitest';
 * declare module 'vitest' {
 *   interface Assertion extends RecorderMatchers<void> {}
 * }
 */
export interface RecorderMatchers<R> {
  /** Some event of this class has these fields. They match as in `toMatchObject`, or by a value's `equals()`. */
  toHavePublished<E extends object>(
    type: EventClass<E>,
    fields?: { [K in keyof NoInfer<E>]?: unknown } | { asymmetricMatch(other: unknown): boolean },
  ): R;
  /** Exactly this many events are of this class, and have these fields. */
  toHavePublishedTimes<E extends object>(
    type: EventClass<E>,
    times: number,
    fields?: { [K in keyof NoInfer<E>]?: unknown } | { asymmetricMatch(other: unknown): boolean },
  ): R;
  /** Events of these classes came in this order. Others may stand between them. */
  toHavePublishedInOrder(...types: [EventClass, ...EventClass[]]): R;
  /** No event was recorded. */
  toHavePublishedNothing(): R;
  /** `schedule` was called with an event of this class that has these fields. */
  toHaveScheduled<E extends object>(
    type: EventClass<E>,
    fields?: { [K in keyof NoInfer<E>]?: unknown } | { asymmetricMatch(other: unknown): boolean },
  ): R;
  /** `unschedule` was called with exactly this class, and this key. */
  toHaveUnscheduled(type: EventClass, key: string | number): R;
}

declare global {
  namespace jest {
    interface Matchers<R> extends RecorderMatchers<R> {}
  }
}

declare module 'expect' {
  interface Matchers<R> extends RecorderMatchers<R> {}
}

(globalThis as { expect?: { extend?(added: object): void } }).expect?.extend?.(matchers);
