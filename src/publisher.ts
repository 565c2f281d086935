import { checkEvent, type EventClass } from './event.js';
import { throwIfAborted } from './internal/abort.js';
import { checkChoice, checkOptions, invalidArgument } from './internal/arguments.js';
import { DROPS, FORWARDS_TO, publishHookState, TAKE_COMMITTED } from './internal/process-state.js';

/**
 * Anything that takes events. The mux and the recorder are publishers, and one method makes your own.
 *
 * @example
 * const logger: Publisher = { publish: (event) => console.log(event) };
 */
export interface Publisher {
  publish(event: object): void;
  /** When absent, `publish` is used. */
  publishAsync?(event: object, options?: PublishOptions): Promise<void>;
  /** Whether an event of this class would reach a handler. When absent, every class is wanted. */
  wants?(type: EventClass): boolean;
}

/**
 * How `publishAsync` waits.
 *
 * @example
 * await mux.publishAsync(new OrderPlaced('42'), { mode: 'parallel', signal: AbortSignal.timeout(5000) });
 */
export interface PublishOptions {
  /**
   * - `serial` (default): one handler at a time; the first failure stops the rest and rejects.
   * - `parallel`: all start and all settle; failures reject as one `AggregateError`.
   * - `isolated`: one at a time; failures go to the `error` notice.
   */
  mode?: 'serial' | 'parallel' | 'isolated' | undefined;
  /** Once aborted, no further handler starts and the call rejects with its reason. */
  signal?: AbortSignal | undefined;
}

const OPTIONS = ['mode', 'signal'];
const MODES = ['serial', 'parallel', 'isolated'];

export function checkPublisher(publisher: unknown, caller: string): void {
  if (typeof (publisher as Partial<Publisher> | null | undefined)?.publish === 'function') return;
  throw invalidArgument(
    caller,
    'a publisher',
    publisher,
    'Pass a TypeMux, a Recorder or { publish(event) { ... } }.',
  );
}

/** The argument checks that every `publishAsync` shares. */
export function checkPublishAsync(event: unknown, options: PublishOptions | undefined): void {
  checkEvent(event, 'publishAsync');
  if (options === undefined) return;
  checkOptions(options, OPTIONS, 'publishAsync');
  if (options.mode !== undefined) checkChoice(options.mode, MODES, 'publishAsync', 'mode');
  throwIfAborted(options.signal);
}

/** Calls `publishAsync`, or `publish` on a publisher that has none. */
export async function publishTo(
  publisher: Publisher,
  event: object,
  options?: PublishOptions,
): Promise<void> {
  if (publisher.publishAsync) await publisher.publishAsync(event, options);
  else publisher.publish(event);
}

/** A publisher that forwards to `target` every event for which `shouldSkip` is false. */
export function filterPublisher(
  target: Required<Publisher>,
  shouldSkip: (event: object) => boolean,
): Publisher {
  const filter: Publisher = {
    publish: (event) => (shouldSkip(event) ? undefined : target.publish(event)),
    publishAsync: async (event, options) =>
      shouldSkip(event) ? undefined : target.publishAsync(event, options),
    wants: (type) => target.wants(type),
  };
  return Object.assign(filter, { [FORWARDS_TO]: target, [DROPS]: shouldSkip });
}

/**
 * Takes all the events of a committed unit, in place of `publishAsync`. A source, a loop and a batch call drop other
 * events once they have stopped, but a commit cannot be undone. `passOn` gives the events to the next publisher, and
 * reports their failures. Its handlers run in `scope`, which is `next` by default. Neither function rejects.
 */
export type TakeCommitted = (
  events: readonly object[],
  passOn: (next: Publisher, scope?: Publisher) => Promise<void>,
) => Promise<void>;

export function findTakeCommitted(publisher: Publisher | undefined): TakeCommitted | undefined {
  return (publisher as { [TAKE_COMMITTED]?: TakeCommitted } | undefined)?.[TAKE_COMMITTED];
}

/** `mux` is the internal interface of the mux that is about to deliver the event. It is absent for a held event. */
export type PublishHook = (event: object, mux: object | undefined) => void;

/**
 * Hooks that run at the moment of a `publish`. Causality and tracing need that moment, because the cause and the
 * active span are gone by the time a held event is delivered. The set is empty unless one of them is in use.
 */
export const publishHooks = publishHookState<PublishHook>('publish');

/** Hooks for a held event that is dropped, and so may be published again from somewhere else. */
export const discardHooks = publishHookState<(event: object) => void>('discard');

export function runDiscardHooks(event: object): void {
  for (const hook of discardHooks) hook(event);
}

export function runPublishHooks(event: object, mux?: object): void {
  if (publishHooks.size > 0) for (const hook of publishHooks) hook(event, mux);
}
