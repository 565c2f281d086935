import { PGlite, type Transaction } from '@electric-sql/pglite';
import { currentTransaction } from 'typemux';
import { OrderRefused, type Order } from './order.js';

export async function openDatabase(): Promise<PGlite> {
  const db = new PGlite();
  await db.exec(`
    create table products (sku text primary key, price int, stock int);
    create table orders (id text primary key, total int);
    insert into products values ('tea', 4, 10), ('mug', 9, 1)`);
  return db;
}

const tx = (): Transaction => currentTransaction() as Transaction;

/** The shop's SQL. It runs in the transaction of the current unit of work. */
export const store = {
  async priceOf(sku: string): Promise<number | undefined> {
    const { rows } = await tx().sql<{ price: number }>`select price from products where sku = ${sku}`;
    return rows[0]?.price;
  },

  async save(order: Order): Promise<Order> {
    const { id, total } = order;
    const saved = await tx().sql`insert into orders values (${id}, ${total}) on conflict do nothing`;
    if (!saved.affectedRows) throw new OrderRefused(`order ${id} exists`);
    return order;
  },

  async reserve(sku: string, quantity: number): Promise<void> {
    const { affectedRows } = await tx().sql`
      update products set stock = stock - ${quantity} where sku = ${sku} and stock >= ${quantity}`;
    if (!affectedRows) throw new OrderRefused(`not enough ${sku} in stock`);
  },
};
