import { EventRegistry } from 'typemux/cloudevents';

export abstract class OrderEvent {
  constructor(readonly orderId: string) {}
}

export class OrderPlaced extends OrderEvent {
  constructor(
    orderId: string,
    readonly email: string,
    readonly sku: string,
    readonly quantity: number,
  ) {
    super(orderId);
  }
}

export class StockReserved extends OrderEvent {}

export class ReceiptMailed extends OrderEvent {}

export class PaymentOverdue extends OrderEvent {}

export class OrderCancelled extends OrderEvent {}

/** Only an event that a group handles needs to be stored. */
export const registry = new EventRegistry({ source: '/shop' })
  .add(OrderPlaced, { type: 'shop.order.placed' })
  .add(PaymentOverdue, { type: 'shop.payment.overdue' });
