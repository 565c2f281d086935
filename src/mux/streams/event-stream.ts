import type { Subscription } from '../../subscription.js';

/** In place of the classes of a stream: every event. It is a string, so that the ES and CommonJS builds agree on it. */
export const ANY_CLASS = 'typemux: every class';

/**
 * Events to read at your own pace, from a buffer of their own. `break` and `unsubscribe` end it.
 *
 * @example
 * const orders: EventStream<OrderPlaced> = mux.stream(OrderPlaced);
 * for await (const event of orders) await sendReceipt(event);
 */
export interface EventStream<E> extends AsyncIterable<E>, Subscription {
  /** How many events reached this stream and were discarded unread. */
  readonly dropped: number;
}

/**
 * The options of `mux.stream`.
 *
 * @example
 * const latest = mux.stream(OrderPlaced, { capacity: 1, overflow: 'drop-oldest' });
 */
export interface StreamOptions {
  /** How many unread events it holds. The default is 1,024. */
  capacity?: number | undefined;
  /**
   * What happens when it is full. With `wait`, the default, `publishAsync` waits for room, and `publish`
   * ends the stream with a `StreamOverflowError`. The other two raise the `dropped` notice.
   */
  overflow?: 'wait' | 'drop-newest' | 'drop-oldest' | undefined;
  /** Ends the stream on abort. */
  signal?: AbortSignal | undefined;
}

/** A stream as its producer sees it. */
export interface ManagedStream<E> extends EventStream<E> {
  readonly ended: boolean;
  /** Buffers the events of blocked publishers, so that a shutdown neither waits for a reader nor loses them. */
  releasePublishers(): void;
  /** Takes no more events. The buffered events can still be read. */
  end(): void;
}
