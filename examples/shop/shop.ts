import { publish, TypeMux } from 'typemux';
import { OrderEvent, OrderPlaced, ReceiptMailed, StockReserved } from './events.js';
import { Order, type OrderForm } from './order.js';

export type SendMail = (to: string, text: string) => Promise<void>;

export class Shop {
  readonly mux = new TypeMux();
  readonly audit: OrderEvent[] = [];
  readonly reserved = new Map<string, number>();
  readonly #prices = new Map([
    ['tea', 4],
    ['mug', 9],
  ]);

  constructor(sendMail: SendMail) {
    // A handler for a base class gets every subclass.
    this.mux.on(OrderEvent, (event) => this.audit.push(event));

    this.mux.on(OrderPlaced, ({ orderId, sku, quantity }) => {
      this.reserved.set(sku, (this.reserved.get(sku) ?? 0) + quantity);
      publish(new StockReserved(orderId));
    });

    this.mux.on(OrderPlaced, async ({ orderId, email }) => {
      await sendMail(email, `Thank you for order ${orderId}.`);
      publish(new ReceiptMailed(orderId));
    });
  }

  placeOrder(form: OrderForm): Promise<Order> {
    return Order.place(form, { priceOf: (sku) => Promise.resolve(this.#prices.get(sku)) });
  }
}
