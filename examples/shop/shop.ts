import type { PGlite, Transaction } from '@electric-sql/pglite';
import { publish } from 'typemux';
import { createEventBus, type EventBus } from 'typemux/bus';
import { pgliteTransaction } from 'typemux/transactions';
import { OrderEvent, OrderPlaced, ReceiptMailed, StockReserved } from './events.js';
import { Order, type OrderForm } from './order.js';
import { Store } from './store.js';

export class Shop {
  readonly audit: OrderEvent[] = [];
  readonly bus: EventBus<Transaction>;
  private readonly store: Store;

  constructor(db: PGlite, sendMail: (to: string, text: string) => Promise<void>) {
    this.bus = createEventBus({ transaction: pgliteTransaction(db) });
    this.store = new Store(this.bus);

    // Inside the transaction: if this fails, the order is not stored and no mail goes out.
    this.bus.beforeCommit.on(OrderPlaced, async ({ orderId, sku, quantity }) => {
      await this.store.reserve(sku, quantity);
      publish(new StockReserved(orderId));
    });

    // A handler for a base class gets every subclass.
    this.bus.afterCommit.on(OrderEvent, (event) => this.audit.push(event));
    this.bus.afterCommit.on(OrderPlaced, async ({ orderId, email }) => {
      await sendMail(email, `Thank you for order ${orderId}.`);
      publish(new ReceiptMailed(orderId));
    });
  }

  placeOrder(form: OrderForm): Promise<Order> {
    return this.bus.unitOfWork(async () => this.store.save(await Order.place(form, this.store)));
  }
}
