import { ClsPluginTransactional } from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { Module } from '@nestjs/common';
import { ClsModule } from 'nestjs-cls';
import { PgBoss } from 'pg-boss';
import { TypeMuxModule, withEvents } from 'typemux/nest';
import { createOutbox } from 'typemux/outbox';
import { DataSource } from 'typeorm';
import { registry } from './contracts.js';
import { DatabaseModule, PgBossModule } from './database.module.js';
import { OrderingModule } from './ordering/orders.js';
import { ShippingModule } from './shipping/shipping.js';

const adapter = withEvents(new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource }));

// It has a name, so that a test can replace it.
export const eventsModule = TypeMuxModule.forRootAsync({
  imports: [PgBossModule],
  inject: [PgBoss],
  useFactory: (boss: PgBoss) => ({ outbox: createOutbox({ boss, registry }) }),
});

@Module({
  imports: [
    DatabaseModule,
    ClsModule.forRoot({ global: true, plugins: [new ClsPluginTransactional({ adapter })] }),
    eventsModule,
    OrderingModule,
    ShippingModule,
  ],
})
export class AppModule {}
