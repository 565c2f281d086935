import { AsyncResource } from 'node:async_hooks';

/** Runs `fn` in a copy of the current async context, so that what it sets with `enterWith` does not reach the caller. */
export function isolateContext<T>(fn: () => T): T {
  return new AsyncResource('typemux').runInAsyncScope(fn);
}
