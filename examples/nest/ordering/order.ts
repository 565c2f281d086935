import { publish } from 'typemux';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { OrderPlaced, type Money } from '../contracts.js';

@Entity('orders')
export class Order {
  @PrimaryColumn('text') id!: string;
  @Column('int') cents!: number;
  @Column('text') status: 'placed' | 'shipping' = 'placed';

  static place(id: string, price: Money, quantity: number): Order {
    const total = price.times(quantity);
    publish(new OrderPlaced(id, total));
    return Object.assign(new Order(), { id, cents: total.cents });
  }
}
