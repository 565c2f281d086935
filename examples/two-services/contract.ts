import { EventRegistry } from 'typemux/cloudevents';

export class OrderPlaced {
  constructor(
    readonly orderId: string,
    readonly placedAt: Date,
  ) {}
}

/** What the two services agree on: the stored name, the fields, and the key that keeps events in order. */
export function registryFor(source: string): EventRegistry {
  return new EventRegistry({ source }).add(OrderPlaced, {
    type: 'shop.order.placed',
    key: (event) => event.orderId,
  });
}
