import { checkEvent } from '../../event.js';
import { classNameOf } from '../../internal/describe.js';
import { deliveryState } from '../../internal/process-state.js';

/**
 * One attempt of a consumer group to deliver an event.
 *
 * @example
 * mux.on(OrderPlaced, (event) => console.log((deliveryOf(event) satisfies OutboxDelivery).attempt));
 */
export interface OutboxDelivery {
  readonly group: string;
  /** 1 for the first attempt. */
  readonly attempt: number;
  /** Aborts at the timeout, and when the consumer or pg-boss stops without waiting for this delivery. */
  readonly signal: AbortSignal;
}

export const deliveries = deliveryState<OutboxDelivery>();

/**
 * The delivery that brought this event from the outbox.
 *
 * @example
 * mux.on(OrderPlaced, (event) => fetch('https://example.com/receipts', { signal: deliveryOf(event).signal }));
 */
export function deliveryOf(event: object): OutboxDelivery {
  checkEvent(event, 'deliveryOf');
  const delivery = deliveries.get(event);
  if (delivery) return delivery;
  throw new TypeError(
    `deliveryOf() got a ${classNameOf(event)} that did not come from the outbox. Call it in a handler of a mux that outbox.consume() feeds.`,
  );
}
