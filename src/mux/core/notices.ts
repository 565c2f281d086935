import mittModule, { type Emitter } from 'mitt';
import { classNameOf } from '../../internal/describe.js';
import { printFailure } from '../../internal/print-failure.js';
import { publishHookState } from '../../internal/process-state.js';
import { isThenable } from '../../internal/thenable.js';
import { cascade } from './cascade.js';

/**
 * What a mux reports about its own work, through `mux.notices`.
 *
 * @example
 * mux.notices.on('error', ({ error, handlerName }: Notices['error']) => console.error(handlerName, error));
 */
export type Notices = {
  /** A handler failed, and no caller was waiting for it. With no listener, it is printed to standard error. */
  error: { error: unknown; event: object; handlerName: string };
  /** An event had no handler. */
  unhandled: { event: object };
  /** An event was discarded by a stream, a batch, a source or an event loop. */
  dropped: { event: object; reason: string };
};

// mitt's types describe a CommonJS module with a default export, but both of its builds are the function.
const mitt = mittModule as unknown as () => Emitter<Notices>;

/** Hooks that see each failure of every mux once. The set is empty until a Recorder forwards events. */
export const failureHooks = publishHookState<(failure: Notices['error']) => void>('failure');

type Listener = (...args: unknown[]) => unknown;

/** Raises notices on a mux and its ancestors. Unlike mitt's own `emit`, it continues after a listener fails. */
export class NoticeEmitter {
  readonly #parent: NoticeEmitter | undefined;
  #failureObservers: Set<(failure: Notices['error']) => void> | undefined;
  #emitter: Emitter<Notices> | undefined;

  constructor(parent: NoticeEmitter | undefined) {
    this.#parent = parent;
  }

  get emitter(): Emitter<Notices> {
    return (this.#emitter ??= mitt());
  }

  observeFailures(observer: (failure: Notices['error']) => void): () => void {
    const observers = (this.#failureObservers ??= new Set()).add(observer);
    return () => void observers.delete(observer);
  }

  /** Returns whether there was a listener. */
  raise<K extends keyof Notices>(type: K, notice: Notices[K]): boolean {
    if ('error' in notice) this.#failureObservers?.forEach((observer) => observer(notice));
    const named = (this.#emitter?.all.get(type) ?? []) as Listener[];
    const wildcards = (this.#emitter?.all.get('*') ?? []) as Listener[];
    const calls = [
      ...named.map((listener) => () => listener(notice)),
      ...wildcards.map((listener) => () => listener(type, notice)),
    ];
    for (const call of calls) {
      const listenerFailed = (error: unknown): void => {
        if (!cascade.isAlreadyReported(error))
          printFailure(`a listener for the '${type}' notice failed on ${classNameOf(notice.event)}`, error);
        if ('error' in notice) printHandlerFailure(notice);
      };
      try {
        const result = call();
        if (isThenable(result)) result.then(undefined, listenerFailed);
      } catch (error) {
        listenerFailed(error);
      }
    }
    return (this.#parent?.raise(type, notice) ?? false) || calls.length > 0;
  }

  reportFailure(error: unknown, event: object, handlerName: string): void {
    const notice = { error, event, handlerName };
    for (const hook of failureHooks) hook(notice);
    this.raiseFailure(notice);
  }

  raiseFailure(notice: Notices['error']): void {
    if (!this.raise('error', notice)) printHandlerFailure(notice);
  }
}

function printHandlerFailure({ error, event, handlerName }: Notices['error']): void {
  printFailure(`handler ${handlerName} failed on ${classNameOf(event)}`, error);
}
