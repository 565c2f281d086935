import type { PGlite, Transaction } from '@electric-sql/pglite';
import { publish, TypeMux, unitOfWork } from 'typemux';
import { pgliteTransaction } from '../recipes/pglite.js';
import { OrderEvent, OrderPlaced, ReceiptMailed, StockReserved } from './events.js';
import { Order, type OrderForm } from './order.js';
import { Store } from './store.js';

export type SendMail = (to: string, text: string) => Promise<void>;

export class Shop {
  /** Its handlers run after the commit. */
  readonly mux = new TypeMux();
  readonly audit: OrderEvent[] = [];

  constructor(
    private readonly db: PGlite,
    sendMail: SendMail,
  ) {
    // A handler for a base class gets every subclass.
    this.mux.on(OrderEvent, (event) => this.audit.push(event));

    this.mux.on(OrderPlaced, async ({ orderId, email }) => {
      await sendMail(email, `Thank you for order ${orderId}.`);
      publish(new ReceiptMailed(orderId));
    });
  }

  placeOrder(form: OrderForm): Promise<Order> {
    return unitOfWork(
      async (tx) => {
        const store = new Store(tx);
        const order = await Order.place(form, store);
        await store.save(order);
        return order;
      },
      { transaction: pgliteTransaction(this.db), beforeCommit: reserveStock },
    );
  }
}

/** Runs inside the transaction: if it fails, the order is not stored and no mail goes out. */
async function reserveStock(events: readonly object[], tx: Transaction): Promise<void> {
  for (const event of events) {
    if (!(event instanceof OrderPlaced)) continue;
    await new Store(tx).reserve(event.sku, event.quantity);
    publish(new StockReserved(event.orderId));
  }
}
