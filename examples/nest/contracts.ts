import { EventRegistry } from 'typemux/cloudevents';

export class Money {
  constructor(
    readonly cents: number,
    readonly currency: string,
  ) {}

  times(factor: number): Money {
    return new Money(this.cents * factor, this.currency);
  }

  toString(): string {
    return `${(this.cents / 100).toFixed(2)} ${this.currency}`;
  }
}

export class OrderPlaced {
  constructor(
    readonly orderId: string,
    readonly total: Money,
  ) {}
}

export class ShipmentPrepared {
  constructor(readonly orderId: string) {}
}

export const registry = new EventRegistry({ source: '/shop' })
  .addValue(Money, { name: 'money' })
  .add(OrderPlaced, { type: 'shop.order.placed' })
  .add(ShipmentPrepared, { type: 'shop.shipment.prepared' });
