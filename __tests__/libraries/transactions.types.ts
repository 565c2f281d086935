import type { PGlite, Transaction as PgliteTransaction } from '@electric-sql/pglite';
import type { EntityManager as MikroManager, MikroORM } from '@mikro-orm/postgresql';
import type { NodePgDatabase } from 'drizzle-orm/node-postgres';
import type { PostgresJsDatabase } from 'drizzle-orm/postgres-js';
import type { NodePgDatabase as NodePgDatabase1 } from 'drizzle-orm1/node-postgres';
import type { PostgresJsDatabase as PostgresJsDatabase1 } from 'drizzle-orm1/postgres-js';
import type { Knex } from 'knex';
import type { Kysely, Transaction as KyselyTransaction } from 'kysely';
import type { Pool, PoolClient } from 'pg';
import type { Sql, TransactionSql } from 'postgres';
import type { Sql as Sql3, TransactionSql as TransactionSql3 } from 'postgres3';
import type { Sequelize, Transaction as SequelizeTransaction } from 'sequelize';
import { currentTransaction, TypeMux, unitOfWork } from 'typemux';
import type { Outbox } from 'typemux/outbox';
import * as library from 'typemux/transactions';
import type { DataSource, EntityManager } from 'typeorm';
import type { Kysely as OlderKysely } from '../support/kysely.js';
import { typeOf } from '../types/type-of.js';
import type { PrismaClient } from './generated/client.js';

declare function some<T>(): T;
declare const outbox: Outbox;
type Tables = { items: { n: number } };
type DrizzleTx<Db extends { transaction(body: never): unknown }> = Parameters<Db['transaction']>[0] extends (
  tx: infer Tx,
) => unknown
  ? Tx
  : never;

void unitOfWork((tx) => typeOf(tx).is<PoolClient>(true), {
  transaction: library.pgTransaction(some<Pool>()),
  beforeCommit: [new TypeMux(), outbox.add, (_, tx) => typeOf(tx).is<PoolClient>(true)],
});
void unitOfWork((tx) => typeOf(tx).is<PgliteTransaction>(true), {
  transaction: library.pgliteTransaction(some<PGlite>()),
});
void unitOfWork((tx) => typeOf(tx).is<TransactionSql>(true), {
  transaction: library.postgresJsTransaction(some<Sql>()),
});
void unitOfWork((tx) => typeOf(tx).is<TransactionSql3>(true), {
  transaction: library.postgresJsTransaction(some<Sql3>()),
});
void unitOfWork((tx) => typeOf(tx).is<KyselyTransaction<Tables>>(true), {
  transaction: library.kyselyTransaction(some<Kysely<Tables>>(), { pool: some<Pool>() }),
});
void unitOfWork((tx) => typeOf(tx).is<DrizzleTx<NodePgDatabase>>(true), {
  transaction: library.drizzleTransaction(some<NodePgDatabase>()),
});
void unitOfWork((tx) => typeOf(tx).is<DrizzleTx<PostgresJsDatabase>>(true), {
  transaction: library.drizzleTransaction(some<PostgresJsDatabase>()),
});
void unitOfWork((tx) => typeOf(tx).is<DrizzleTx<NodePgDatabase1>>(true), {
  transaction: library.drizzleTransaction(some<NodePgDatabase1>()),
});
void unitOfWork((tx) => typeOf(tx).is<DrizzleTx<PostgresJsDatabase1>>(true), {
  transaction: library.drizzleTransaction(some<PostgresJsDatabase1>()),
});
void unitOfWork((tx) => typeOf(tx).is<Knex.Transaction>(true), {
  transaction: library.knexTransaction(some<Knex>()),
});
void unitOfWork((tx) => typeOf(tx).is<EntityManager>(true), {
  transaction: library.typeormTransaction(some<DataSource>()),
});
void unitOfWork((tx) => typeOf(tx).is<SequelizeTransaction>(true), {
  transaction: library.sequelizeTransaction(some<Sequelize>()),
});

typeOf(currentTransaction(library.pgTransaction(some<Pool>()))).is<PoolClient | undefined>(true);
typeOf(currentTransaction<PoolClient>()).is<PoolClient | undefined>(true);
typeOf(currentTransaction()).is<unknown>(true);
declare function retrying<T>(body: (tx: PoolClient) => Promise<T>): Promise<T>;
typeOf(currentTransaction(retrying)).is<PoolClient | undefined>(true);
// @ts-expect-error a pool is no transaction function
currentTransaction(some<Pool>());
void unitOfWork(() => ({ ok: true }), { rollbackIf: async ({ ok }) => !ok });

const orm = some<MikroORM>();
void unitOfWork((tx) => typeOf(tx satisfies MikroManager).is<typeof orm.em>(true), {
  transaction: library.mikroOrmTransaction(orm.em),
});
typeOf(
  unitOfWork((tx) => tx.item.findMany(), { transaction: library.prismaTransaction(some<PrismaClient>()) }),
).is<Promise<{ n: number }[]>>(true);
typeOf(
  unitOfWork((tx) => tx.selectFrom('items').selectAll().execute(), {
    transaction: library.kyselyTransaction(some<OlderKysely<Tables>>()),
    rollbackIf: (items) => items.length === 0,
  }),
).is<Promise<{ n: number }[]>>(true);

void outbox.consume('mail', new TypeMux()).then(async (consumer) => {
  process.once('SIGTERM', consumer.stop);
  await Promise.resolve(42).then(consumer.stop);
  await consumer.stop({ signal: AbortSignal.timeout(1000) });
});
void outbox.consume('mail', new TypeMux(), { inbox: { transaction: library.knexTransaction(some<Knex>()) } });

// @ts-expect-error the handle has no such model
void unitOfWork((tx) => tx.order.findMany(), {
  transaction: library.prismaTransaction(some<PrismaClient>()),
});
// @ts-expect-error another library's client
library.pgTransaction(some<PGlite>());
