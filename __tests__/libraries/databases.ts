import { PGlite } from '@electric-sql/pglite';
import pg from 'pg';
import * as library from 'typemux/transactions';
import { hasNode } from '../support/skip.js';

/**
 * Each opens a real library with a pool of `max` connections. `create(options)` gives its transaction function, and
 * `run(tx, text)` runs SQL through the library's own API.
 */
export const databases = {
  async pg(url, max) {
    const pool = openPool(url, max);
    return {
      create: (options) => library.pgTransaction(pool, options),
      run: async (tx, text) => (await tx.query(text)).rows,
      close: () => pool.end(),
    };
  },
  async PGlite() {
    const db = new PGlite();
    return {
      db,
      create: (options) => library.pgliteTransaction(db, options),
      run: async (tx, text) => (await tx.query(text)).rows,
      close: () => db.close(),
    };
  },
  'postgres.js 3': postgresJs('postgres3'),
  'postgres.js 4': postgresJs('postgres'),
  'Kysely 0.28': kysely('../support/kysely.js'),
  'Drizzle 0.45 over pg': drizzleOverPg('drizzle-orm'),
  'Drizzle 1.0 over pg': drizzleOverPg('drizzle-orm1'),
  'Drizzle 0.45 over postgres.js': drizzleOverPostgresJs('drizzle-orm'),
  'Drizzle 1.0 over postgres.js': drizzleOverPostgresJs('drizzle-orm1'),
  async Knex(url, max) {
    const log = { warn() {} };
    const db = (await import('knex')).default({ client: 'pg', connection: url, pool: { min: 0, max }, log });
    return {
      db,
      create: (options) => library.knexTransaction(db, options),
      run: async (tx, text) => (await tx.raw(text)).rows,
      close: () => db.destroy(),
    };
  },
  async Prisma(url, max) {
    const [{ PrismaPg }, { PrismaClient }] = [
      await import('@prisma/adapter-pg'),
      await import('./generated/client.js'),
    ];
    const db = new PrismaClient({ adapter: new PrismaPg({ connectionString: url, max }) });
    return {
      db,
      create: (options) => library.prismaTransaction(db, { maxWait: 60_000, timeout: 60_000, ...options }),
      run: (tx, text) => tx.$queryRawUnsafe(text),
      close: () => db.$disconnect(),
    };
  },
  async TypeORM(url, max) {
    const { DataSource, EntitySchema } = await import('typeorm');
    const Item = new EntitySchema({
      name: 'Item',
      tableName: 'items',
      columns: { n: { type: 'int', primary: true } },
    });
    const db = await new DataSource({ type: 'postgres', url, poolSize: max, entities: [Item] }).initialize();
    return {
      db,
      create: (options) => library.typeormTransaction(db, options),
      run: (tx, text) => tx.query(text),
      close: () => db.destroy(),
    };
  },
  async Sequelize(url, max) {
    const { Sequelize } = await import('sequelize');
    const db = new Sequelize(url, { logging: false, pool: { max } });
    return {
      db,
      create: (options) => library.sequelizeTransaction(db, options),
      run: async (transaction, text) => (await db.query(text, { transaction }))[0],
      close: () => db.close(),
    };
  },
  ...(hasNode(22, 'Kysely 0.29') && { 'Kysely 0.29': kysely('kysely') }),
  ...(hasNode(22, 'MikroORM 7') && { MikroORM: mikroOrm }),
};

// Idle connections hear of the server's shutdown through the pool.
const openPool = (connectionString, max) => new pg.Pool({ connectionString, max }).on('error', () => {});
const openSql = async (name, url, max) => (await import(name)).default(url, { max, onnotice() {} });

function postgresJs(name) {
  return async (url, max) => {
    const sql = await openSql(name, url, max);
    return {
      db: sql,
      create: (options) => library.postgresJsTransaction(sql, options),
      run: async (tx, text) => [...(await tx.unsafe(text))],
      close: () => sql.end({ timeout: 0 }),
    };
  };
}

function kysely(name) {
  return async (url, max) => {
    const { Kysely, PostgresDialect, sql } = await import(name);
    const pool = openPool(url, max);
    const db = new Kysely({ dialect: new PostgresDialect({ pool }) });
    return {
      create: (options) => library.kyselyTransaction(db, { pool, ...options }),
      run: async (tx, text) => (await sql.raw(text).execute(tx)).rows,
      close: () => pool.end(),
    };
  };
}

function drizzleOverPg(name) {
  return async (url, max) => {
    const client = openPool(url, max);
    const db = (await import(`${name}/node-postgres`)).drizzle({ client });
    return {
      db,
      create: (options) => library.drizzleTransaction(db, options),
      run: async (tx, text) => (await tx.execute(text)).rows,
      close: () => client.end(),
    };
  };
}

function drizzleOverPostgresJs(name) {
  return async (url, max) => {
    const client = await openSql('postgres', url, max);
    const db = (await import(`${name}/postgres-js`)).drizzle({ client });
    return {
      db,
      create: (options) => library.drizzleTransaction(db, options),
      run: async (tx, text) => [...(await tx.execute(text))],
      close: () => client.end({ timeout: 0 }),
    };
  };
}

async function mikroOrm(url, max) {
  const { EntitySchema, MikroORM } = await import('@mikro-orm/postgresql');
  const properties = {
    id: { type: 'number', primary: true, autoincrement: false },
    balance: { type: 'number' },
  };
  const entities = [new EntitySchema({ name: 'Account', tableName: 'accounts', properties })];
  const db = await MikroORM.init({ clientUrl: url, entities, pool: { min: 0, max } });
  return {
    db,
    Account: entities[0],
    create: (options) => library.mikroOrmTransaction(db.em, options),
    run: (tx, text) => tx.execute(text),
    close: () => db.close(),
  };
}
