import type { Transaction } from '@electric-sql/pglite';
import { publish, unschedule } from 'typemux';
import { createEventBus, type EventBus, type EventBusOptions } from 'typemux/bus';
import { OrderCancelled, OrderEvent, OrderPlaced, PaymentOverdue, StockReserved } from './events.js';
import { addMailGroup, type SendMail } from './mail.js';
import { Order, OrderRefused, type OrderForm } from './order.js';
import { Store } from './store.js';

export class Shop {
  readonly audit: OrderEvent[] = [];
  readonly bus: EventBus<Transaction>;
  private readonly store: Store;

  /** The caller chooses the transaction and the outbox, so that a test can pass others. */
  constructor(options: EventBusOptions<Transaction>, sendMail: SendMail) {
    this.bus = createEventBus(options);
    this.store = new Store(this.bus);

    // Inside the transaction: if this fails, the order is not stored and no mail goes out.
    this.bus.beforeCommit.on(OrderPlaced, async ({ orderId, sku, quantity }) => {
      await this.store.reserve(sku, quantity);
      publish(new StockReserved(orderId));
    });

    // A handler for a base class gets every subclass.
    this.bus.afterCommit.on(OrderEvent, (event) => this.audit.push(event));

    addMailGroup(this.bus, sendMail);

    this.bus.group('deadlines', { inbox: true }).on(PaymentOverdue, async ({ orderId }) => {
      // A payment may come a moment too late to cancel this event, so the order's state decides.
      if (!(await this.store.close(orderId, 'cancelled'))) return;
      await this.store.restock(orderId);
      publish(new OrderCancelled(orderId));
    });
  }

  placeOrder(form: OrderForm): Promise<Order> {
    return this.bus.unitOfWork(async () => this.store.save(await Order.place(form, this.store)));
  }

  pay(orderId: string): Promise<void> {
    return this.bus.unitOfWork(async () => {
      if (!(await this.store.close(orderId, 'paid'))) throw new OrderRefused(`order ${orderId} is not open`);
      unschedule(PaymentOverdue, orderId);
    });
  }
}
