import { publish, schedule } from 'typemux';
import { OrderPlaced, PaymentOverdue } from './events.js';

export interface OrderForm {
  id: string;
  email: string;
  sku: string;
  quantity: number;
}

export interface Catalog {
  priceOf(sku: string): Promise<number | undefined>;
}

export const SECONDS_TO_PAY = 30 * 60;

export class OrderRefused extends Error {}

/** The aggregate. It has no base class, and nobody hands it a publisher. */
export class Order {
  private constructor(
    readonly id: string,
    readonly sku: string,
    readonly quantity: number,
    readonly total: number,
  ) {}

  static async place({ id, email, sku, quantity }: OrderForm, catalog: Catalog): Promise<Order> {
    if (!Number.isInteger(quantity) || quantity < 1 || quantity > 99) throw new OrderRefused('order 1 to 99');
    const price = await catalog.priceOf(sku);
    if (price === undefined) throw new OrderRefused(`we do not sell ${sku}`);
    publish(new OrderPlaced(id, email, sku, quantity));
    schedule(new PaymentOverdue(id), { delaySeconds: SECONDS_TO_PAY, key: id });
    return new Order(id, sku, quantity, price * quantity);
  }
}
