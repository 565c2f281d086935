import { AsyncResource, createHook } from 'node:async_hooks';
import { nextTurn } from './real-timers.js';

/**
 * An async context in which every AsyncLocalStorage is empty. A new AsyncResource keeps the stores of whoever makes it,
 * and even an import may run during a request. Node calls a destroy hook outside every context, so it is made there.
 */
export async function createEmptyContext(): Promise<AsyncResource> {
  let empty: AsyncResource | undefined;
  const hook = createHook({ destroy: () => void (empty ??= new AsyncResource('typemux')) }).enable();
  const current = new AsyncResource('typemux').emitDestroy();
  await nextTurn();
  hook.disable();
  // Node 20 would go on tracking the end of every promise, which makes them six times slower, until a hook is enabled.
  createHook({ init: () => undefined })
    .enable()
    .disable();
  // For runtimes whose hooks do nothing.
  return empty ?? current;
}
