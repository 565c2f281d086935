import { checkChoice, checkOptions, refusal } from './internal/arguments.js';
import { checkEvent, type EventClass } from './event.js';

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
  /** Whether an event of this class would reach anyone. When absent, it would. */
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
  throw refusal(
    caller,
    'a publisher',
    publisher,
    'Pass a TypeMux, a Recorder or { publish(event) { ... } }.',
  );
}

/** What every `publishAsync` checks before it takes the event. */
export function checkPublishAsync(event: unknown, options: PublishOptions | undefined): void {
  checkEvent(event, 'publishAsync');
  if (options === undefined) return;
  checkOptions(options, OPTIONS, 'publishAsync');
  if (options.mode !== undefined) checkChoice(options.mode, MODES, 'publishAsync', 'mode');
  options.signal?.throwIfAborted();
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
