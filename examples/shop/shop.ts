import type { PGlite } from '@electric-sql/pglite';
import { publish, TypeMux, unitOfWork } from 'typemux';
import { pgliteTransaction } from 'typemux/transactions';
import { OrderEvent, OrderPlaced, ReceiptMailed, StockReserved } from './events.js';
import { Order, type OrderForm } from './order.js';
import { store } from './store.js';

export type SendMail = (to: string, text: string) => Promise<void>;

/** Its handlers run inside the transaction: if one fails, the order is not stored and no mail goes out. */
const inTransaction = new TypeMux();
inTransaction.on(OrderPlaced, async ({ orderId, sku, quantity }) => {
  await store.reserve(sku, quantity);
  publish(new StockReserved(orderId));
});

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
    return unitOfWork(async () => store.save(await Order.place(form, store)), {
      transaction: pgliteTransaction(this.db),
      beforeCommit: inTransaction,
    });
  }
}
