import { Transactional, TransactionHost } from '@nestjs-cls/transactional';
import type { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import {
  Body,
  Controller,
  Inject,
  Injectable,
  Module,
  ParseIntPipe,
  Param,
  Put,
  UnprocessableEntityException,
} from '@nestjs/common';
import { On } from 'typemux/decorators';
import { ConsumerGroup } from 'typemux/nest';
import { Money, OrderPlaced, ShipmentPrepared } from '../contracts.js';
import { Order } from './order.js';

const PRICE = new Money(450, 'EUR');
const CREDIT_LIMIT_CENTS = 10_000;

@Injectable()
export class Orders {
  constructor(@Inject(TransactionHost) private readonly db: TransactionHost<TransactionalAdapterTypeOrm>) {}

  @Transactional()
  async place(id: string, quantity: number): Promise<void> {
    const order = Order.place(id, PRICE, quantity);
    await this.db.tx.insert(Order, order);
    // The row is written and the event is published by now. The rollback takes both back.
    if (order.cents > CREDIT_LIMIT_CENTS) throw new UnprocessableEntityException('over the credit limit');
  }
}

@Injectable()
export class Receipts {
  readonly sent: string[] = [];

  /** Runs in this process, after the commit. */
  @On(OrderPlaced)
  send({ orderId, total }: OrderPlaced): void {
    this.sent.push(`${orderId} (${total.toString()})`);
  }
}

/** It needs no inbox, because a second delivery would change nothing. */
@Injectable()
@ConsumerGroup('tracking')
class Tracking {
  constructor(@Inject(TransactionHost) private readonly db: TransactionHost<TransactionalAdapterTypeOrm>) {}

  @On(ShipmentPrepared)
  async update({ orderId }: ShipmentPrepared): Promise<void> {
    await this.db.tx.update(Order, orderId, { status: 'shipping' });
  }
}

@Controller('orders')
class OrdersController {
  constructor(@Inject(Orders) private readonly orders: Orders) {}

  @Put(':id')
  place(@Param('id') id: string, @Body('quantity', ParseIntPipe) quantity: number): Promise<void> {
    return this.orders.place(id, quantity);
  }
}

@Module({ controllers: [OrdersController], providers: [Orders, Receipts, Tracking] })
export class OrderingModule {}
