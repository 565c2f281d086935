/**
 * Handlers kept publishing events in an endless cycle. The message names the cycle; break it with a condition.
 *
 * @example
 * mux.notices.on('error', ({ error }) => {
 *   if (error instanceof CascadeError) console.error(error.message);
 * });
 */
export class CascadeError extends Error {
  override readonly name = 'CascadeError';
  readonly code = 'TYPEMUX_CASCADE';
}

/**
 * A mux was given new work after `close()`.
 *
 * @example
 * await mux.close();
 * await mux.publishAsync(new OrderPlaced('42')).catch((error) => error instanceof MuxClosedError);
 */
export class MuxClosedError extends Error {
  override readonly name = 'MuxClosedError';
  readonly code = 'TYPEMUX_CLOSED';
}

/**
 * An event reached `throwingPublisher`: it was published outside every scope.
 *
 * @example
 * setDefaultPublisher(throwingPublisher);
 * await publishAsync(new OrderPlaced('42')).catch((error) => error instanceof NoPublisherError);
 */
export class NoPublisherError extends Error {
  override readonly name = 'NoPublisherError';
  readonly code = 'TYPEMUX_NO_PUBLISHER';
}

/**
 * Ends a stream when `publish`, which cannot wait, delivers an event to its full buffer.
 *
 * @example
 * try {
 *   for await (const event of mux.stream(OrderPlaced)) await sendReceipt(event);
 * } catch (error) {
 *   if (error instanceof StreamOverflowError) console.error('the reader fell behind');
 * }
 */
export class StreamOverflowError extends Error {
  override readonly name = 'StreamOverflowError';
  readonly code = 'TYPEMUX_STREAM_OVERFLOW';
}
