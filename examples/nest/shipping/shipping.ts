import { TransactionHost } from '@nestjs-cls/transactional';
import type { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { Inject, Injectable, Module } from '@nestjs/common';
import { publish } from 'typemux';
import { On } from 'typemux/decorators';
import { ConsumerGroup } from 'typemux/nest';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { OrderPlaced, ShipmentPrepared } from '../contracts.js';

@Entity('shipments')
export class Shipment {
  @PrimaryColumn('text') orderId!: string;
  @Column('text') insuredFor!: string;
}

/** Fed by the outbox, so it survives a crash. The inbox makes each shipment happen once. */
@Injectable()
@ConsumerGroup('shipping', { inbox: true })
export class Shipping {
  constructor(@Inject(TransactionHost) private readonly db: TransactionHost<TransactionalAdapterTypeOrm>) {}

  @On(OrderPlaced)
  async prepare({ orderId, total }: OrderPlaced): Promise<void> {
    await this.db.tx.insert(Shipment, { orderId, insuredFor: total.toString() });
    publish(new ShipmentPrepared(orderId));
  }
}

@Module({ providers: [Shipping] })
export class ShippingModule {}
