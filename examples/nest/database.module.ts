import { Global, Inject, Module } from '@nestjs/common';
import { PgBoss } from 'pg-boss';
import { DataSource } from 'typeorm';
import { Order } from './ordering/order.js';
import { Shipment } from './shipping/shipping.js';

const url = (): string => process.env.DATABASE_URL ?? 'postgres://localhost/shop';

@Global()
@Module({
  providers: [
    // `synchronize` creates the tables. A real service uses migrations.
    {
      provide: DataSource,
      useFactory: () =>
        new DataSource({
          type: 'postgres',
          url: url(),
          entities: [Order, Shipment],
          synchronize: true,
        }).initialize(),
    },
  ],
  exports: [DataSource],
})
export class DatabaseModule {
  constructor(@Inject(DataSource) private readonly db: DataSource) {}

  /** The last hook of a shutdown, so the requests that were still running have ended. */
  async onApplicationShutdown(): Promise<void> {
    await this.db.destroy();
  }
}

@Module({
  providers: [
    {
      provide: PgBoss,
      useFactory: () =>
        new PgBoss({ connectionString: url(), useListenNotify: true }).on('error', console.error).start(),
    },
  ],
  exports: [PgBoss],
})
export class PgBossModule {
  constructor(@Inject(PgBoss) private readonly boss: PgBoss) {}

  async onApplicationShutdown(): Promise<void> {
    await this.boss.stop();
  }
}
