import { publish } from 'typemux';
import { OrderPlaced } from './events.js';

export interface OrderForm {
  id: string;
  email: string;
  sku: string;
  quantity: number;
}

export interface Catalog {
  priceOf(sku: string): Promise<number | undefined>;
}

export class OrderRefused extends Error {}

/** The aggregate. It has no base class, and nobody hands it a publisher. */
export class Order {
  private constructor(
    readonly id: string,
    readonly total: number,
  ) {}

  static async place({ id, email, sku, quantity }: OrderForm, catalog: Catalog): Promise<Order> {
    if (!Number.isInteger(quantity) || quantity < 1 || quantity > 99) throw new OrderRefused('order 1 to 99');
    const price = await catalog.priceOf(sku);
    if (price === undefined) throw new OrderRefused(`we do not sell ${sku}`);
    publish(new OrderPlaced(id, email, sku, quantity));
    return new Order(id, price * quantity);
  }
}
