import { PGlite, type Transaction } from '@electric-sql/pglite';
import type { EventBus } from 'typemux/bus';
import { OrderRefused, type Order } from './order.js';

export async function openDatabase(): Promise<PGlite> {
  const db = new PGlite();
  await db.exec(`
    create table products (sku text primary key, price int, stock int);
    create table orders (id text primary key, sku text, quantity int, total int, state text default 'placed');
    insert into products values ('tea', 4, 10), ('mug', 9, 1)`);
  return db;
}

/** The shop's SQL. It runs in the transaction of the current unit of work. */
export class Store {
  constructor(private readonly bus: EventBus<Transaction>) {}

  private get tx(): Transaction {
    const tx = this.bus.currentTransaction();
    if (!tx) throw new Error('Use the store inside bus.unitOfWork().');
    return tx;
  }

  async priceOf(sku: string): Promise<number | undefined> {
    const { rows } = await this.tx.sql<{ price: number }>`select price from products where sku = ${sku}`;
    return rows[0]?.price;
  }

  async save(order: Order): Promise<Order> {
    const { id, sku, quantity, total } = order;
    const saved = await this.tx.sql`
      insert into orders values (${id}, ${sku}, ${quantity}, ${total}) on conflict do nothing`;
    if (!saved.affectedRows) throw new OrderRefused(`order ${id} exists`);
    return order;
  }

  async reserve(sku: string, quantity: number): Promise<void> {
    const { affectedRows } = await this.tx.sql`
      update products set stock = stock - ${quantity} where sku = ${sku} and stock >= ${quantity}`;
    if (!affectedRows) throw new OrderRefused(`not enough ${sku} in stock`);
  }

  /** Returns false unless the order was still open. */
  async close(id: string, state: 'paid' | 'cancelled'): Promise<boolean> {
    const closed = await this.tx
      .sql`update orders set state = ${state} where id = ${id} and state = 'placed'`;
    return closed.affectedRows === 1;
  }

  async restock(id: string): Promise<void> {
    await this.tx.sql`
      update products set stock = stock + quantity from orders where id = ${id} and products.sku = orders.sku`;
  }
}
