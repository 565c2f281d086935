// What the examples in doc comments may use without declaring it.
declare class OrderPlaced {
  constructor(orderId: string);
  readonly orderId: string;
}
declare class OrderShipped {
  constructor(orderId: string);
  readonly orderId: string;
}
declare const mux: import('typemux').TypeMux;
declare const socket: import('node:net').Socket;
declare function placeOrder(orderId: string): Promise<void>;
declare function sendReceipt(event: OrderPlaced): Promise<void>;
declare const db: import('@electric-sql/pglite').PGlite;
type Transaction = import('@electric-sql/pglite').Transaction;
declare const pool: import('pg').Pool;
declare const sql: import('postgres').Sql;
declare const kysely: import('kysely').Kysely<{ orders: { id: number } }>;
declare const drizzleDb: import('drizzle-orm/node-postgres').NodePgDatabase;
declare const knex: import('knex').Knex;
declare const prisma: import('./generated/client.js').PrismaClient;
declare const dataSource: import('typeorm').DataSource;
declare const orm: import('@mikro-orm/postgresql').MikroORM;
declare const sequelize: import('sequelize').Sequelize;
declare const mailer: object, auditor: object;
declare const loop: import('typemux/runtime').EventLoop;
declare const registry: import('typemux/cloudevents').EventRegistry;
declare const connection: import('@nats-io/nats-core').NatsConnection;
declare const boss: import('pg-boss').PgBoss;
declare const outbox: import('typemux/outbox').Outbox;
