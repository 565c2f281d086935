import { PGlite, type Transaction } from '@electric-sql/pglite';
import { OrderRefused, type Catalog, type Order } from './order.js';

export async function openDatabase(): Promise<PGlite> {
  const db = new PGlite();
  await db.exec(`
    create table products (sku text primary key, price int, stock int);
    create table orders (id text primary key, total int);
    insert into products values ('tea', 4, 10), ('mug', 9, 1)`);
  return db;
}

/** The shop's SQL, within one transaction. */
export class Store implements Catalog {
  constructor(private readonly tx: Transaction) {}

  async priceOf(sku: string): Promise<number | undefined> {
    const { rows } = await this.tx.sql<{ price: number }>`select price from products where sku = ${sku}`;
    return rows[0]?.price;
  }

  async save({ id, total }: Order): Promise<void> {
    const { affectedRows } = await this.tx
      .sql`insert into orders values (${id}, ${total}) on conflict do nothing`;
    if (!affectedRows) throw new OrderRefused(`order ${id} exists`);
  }

  async reserve(sku: string, quantity: number): Promise<void> {
    const { affectedRows } = await this.tx.sql`
      update products set stock = stock - ${quantity} where sku = ${sku} and stock >= ${quantity}`;
    if (!affectedRows) throw new OrderRefused(`not enough ${sku} in stock`);
  }
}
