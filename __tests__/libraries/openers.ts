import { randomUUID } from 'node:crypto';
import pg from 'pg';
import * as library from 'typemux/transactions';

// Each function opens a real library on `url`, with a pool of `max` connections. A URL starts with `postgres:`,
// `mysql:` or `sqlite:`. In the result, `create(options)` gives the library's transaction function, and `run(tx, text)`
// runs SQL through its own API. `run(db, text)` does that outside a transaction.

export const load = (name) => import(name);
const choose = (url, choices) => choices[url.split(':')[0]]();
const fileOf = (url) => url.slice('sqlite:'.length);
const returnsRows = (text) => text.startsWith('select');

// As in the manual, no pool has an `error` listener.
const openPool = (connectionString, max) => new pg.Pool({ connectionString, max });
const openSql = async (name, url, max) => (await load(name)).default(url, { max, onnotice() {}, backoff: 0 });
const openBetterSqlite = async (url) => new (await load('better-sqlite3')).default(fileOf(url));

export async function nodePostgres(url, max) {
  const db = openPool(url, max);
  return {
    db,
    create: (options) => library.pgTransaction(db, options),
    run: async (tx, text) => (await tx.query(text)).rows,
    close: () => db.end(),
  };
}

export async function pglite() {
  const db = new (await load('@electric-sql/pglite')).PGlite();
  return {
    db,
    create: (options) => library.pgliteTransaction(db, options),
    run: async (tx, text) => (await tx.query(text)).rows,
    close: () => db.close(),
  };
}

export const postgresJs = (name) => async (url, max) => {
  const db = await openSql(name, url, max);
  return {
    db,
    create: (options) => library.postgresJsTransaction(db, options),
    run: async (tx, text) => [...(await tx.unsafe(text))],
    close: () => db.end({ timeout: 0 }),
  };
};

export const kysely = (name) => async (url, max) => {
  const { Kysely, MysqlDialect, PostgresDialect, SqliteDialect, sql } = await load(name);
  let pool;
  const dialect = await choose(url, {
    postgres: () => new PostgresDialect({ pool: (pool = openPool(url, max)) }),
    mysql: async () =>
      new MysqlDialect({
        pool: (await load('mysql2')).default.createPool({ uri: url, connectionLimit: max }),
      }),
    sqlite: async () => new SqliteDialect({ database: await openBetterSqlite(url) }),
  });
  const db = new Kysely({ dialect });
  return {
    db,
    create: (options) => library.kyselyTransaction(db, { pool, ...options }),
    run: async (tx, text) => (await sql.raw(text).execute(tx)).rows,
    close: () => (pool ? pool.end() : db.destroy()),
  };
};

/** By driver: Drizzle's module, the client, and where a result has its rows. */
const drizzleDrivers = {
  pg: ['node-postgres', openPool, ({ rows }) => rows],
  'pg Client': ['node-postgres', (url) => connected(new pg.Client(url)), ({ rows }) => rows],
  'postgres.js': ['postgres-js', (url, max) => openSql('postgres', url, max), (rows) => [...rows]],
  mysql2: [
    'mysql2',
    async (uri, connectionLimit) => (await load('mysql2/promise')).createPool({ uri, connectionLimit }),
    ([rows]) => rows,
  ],
  'mysql2 Connection': [
    'mysql2',
    async (url) => (await load('mysql2/promise')).createConnection(url),
    ([rows]) => rows,
  ],
  'sql.js': ['sql-js', async () => new (await (await load('sql.js')).default()).Database()],
  'better-sqlite3': ['better-sqlite3', openBetterSqlite],
  'node:sqlite': [
    'node-sqlite',
    (url) => new (process.getBuiltinModule('node:sqlite').DatabaseSync)(fileOf(url)),
  ],
  libSQL: [
    'libsql',
    async (url) => (await load('@libsql/client')).createClient({ url: `file:${fileOf(url)}` }),
  ],
};
const connected = (client) => client.connect().then(() => client);

export const drizzle = (name, driver) => async (url, max) => {
  const [path, connect, rowsOf] = drizzleDrivers[driver];
  const client = await connect(url, max);
  const db = (await load(`${name}/${path}`)).drizzle(driver === 'sql.js' ? client : { client });
  return {
    db,
    create: (options) => library.drizzleTransaction(db, options),
    run: async (tx, text) =>
      rowsOf ? rowsOf(await tx.execute(text)) : tx[returnsRows(text) ? 'all' : 'run'](text),
    close: () =>
      driver === 'postgres.js' ? client.end({ timeout: 0 }) : (client.end ?? client.close).call(client),
  };
};

export async function knex(url, max) {
  const [settings, rowsOf] = choose(url, {
    postgres: () => [{ client: 'pg', connection: url, pool: { min: 0, max } }, ({ rows }) => rows],
    mysql: () => [{ client: 'mysql2', connection: url, pool: { min: 0, max } }, ([rows]) => rows],
    sqlite: () => [{ client: 'better-sqlite3', connection: { filename: fileOf(url) } }, (rows) => rows],
  });
  const db = (await load('knex')).default({ ...settings, log: { warn() {} } });
  return {
    db,
    create: (options) => library.knexTransaction(db, options),
    run: async (tx, text) => rowsOf(await tx.raw(text)),
    close: () => db.destroy(),
  };
}

/** `postgresClient` is the path of the client that was generated for PostgreSQL. */
export const prisma =
  (load, postgresClient, leaksConnections = false) =>
  async (url, max) => {
    const checkedOut = new Set();
    const freeLeakedConnections = () => checkedOut.forEach((client) => client.release(true));
    const [client, adapter] = await choose(url, {
      async postgres() {
        const { PrismaPg } = await load('@prisma/adapter-pg');
        if (!leaksConnections) return [postgresClient, new PrismaPg({ connectionString: url, max })];
        // As the manual says, Prisma 6 never releases a connection whose COMMIT or ROLLBACK has failed.
        const pool = new (await load('pg')).default.Pool({ connectionString: url, max });
        pool
          .on('acquire', (client) => checkedOut.add(client))
          .on('release', (_, client) => checkedOut.delete(client));
        return [postgresClient, new PrismaPg(pool, { disposeExternalPool: true })];
      },
      async mysql() {
        const { hostname: host, port, username: user, pathname } = new URL(url);
        const settings = {
          host,
          port: Number(port),
          user,
          database: pathname.slice(1),
          connectionLimit: max,
          minimumIdle: 1,
        };
        return [
          './prisma/generated/mysql',
          new (await load('@prisma/adapter-mariadb')).PrismaMariaDb(settings),
        ];
      },
      async sqlite() {
        const { PrismaBetterSqlite3, PrismaBetterSQLite3 } = await load('@prisma/adapter-better-sqlite3');
        return [
          './prisma/generated/sqlite',
          new (PrismaBetterSqlite3 ?? PrismaBetterSQLite3)({ url: `file:${fileOf(url)}` }),
        ];
      },
    });
    const db = new (await load(`${client}/client.js`)).PrismaClient({ adapter });
    return {
      db,
      create: (options) => library.prismaTransaction(db, { maxWait: 60_000, timeout: 60_000, ...options }),
      run: (tx, text) => tx.$queryRawUnsafe(text),
      freeLeakedConnections,
      close: () => (freeLeakedConnections(), db.$disconnect()),
    };
  };

export const typeorm = (load, sqliteType?) => async (url, max) => {
  const { DataSource, EntitySchema } = await load('typeorm');
  const Item = new EntitySchema({
    name: 'Item',
    tableName: 'items',
    columns: { n: { type: 'int', primary: true } },
  });
  const settings = await choose(url, {
    postgres: () => ({ type: 'postgres', url, poolSize: max }),
    mysql: () => ({ type: 'mariadb', url, poolSize: max }),
    sqlite: () =>
      sqliteType === 'sqljs' ? { type: sqliteType } : { type: sqliteType, database: fileOf(url) },
  });
  const db = await new DataSource({ ...settings, entities: [Item] }).initialize();
  const hooks = commitHooks();
  db.subscribers.push(hooks.subscriber(({ queryRunner }) => queryRunner.manager));
  return {
    db,
    create: (options) => library.typeormTransaction(db, options),
    run: (tx, text) => tx.query(text),
    afterCommit: hooks.afterCommit,
    subscribe: (subscriber) => db.subscribers.push(subscriber),
    close: () => db.destroy(),
  };
};

export async function sequelize(url, max) {
  const { Sequelize } = await load('sequelize');
  const db = url.startsWith('sqlite:')
    ? new Sequelize({ dialect: 'sqlite', storage: fileOf(url), logging: false })
    : new Sequelize(url, { logging: false, pool: { max } });
  return {
    db,
    create: (options) => library.sequelizeTransaction(db, options),
    run: (tx, text) =>
      db.query(text, { transaction: tx === db ? null : tx, type: returnsRows(text) ? 'SELECT' : 'RAW' }),
    afterCommit: (tx, hook) => tx.afterCommit(hook),
    close: () => db.close(),
  };
}

export const mikroOrm = (load, sqlitePackage) => async (url, max) => {
  const server = { clientUrl: url, pool: { min: 0, max } };
  const [name, settings] = choose(url, {
    postgres: () => ['postgresql', server],
    mysql: () => ['mariadb', server],
    sqlite: () => [sqlitePackage, { dbName: fileOf(url) }],
  });
  const { EntitySchema, MikroORM, RequestContext } = await load(`@mikro-orm/${name}`);
  const id = { type: 'number', primary: true, autoincrement: false };
  const Account = new EntitySchema({
    name: 'Account',
    tableName: 'accounts',
    properties: {
      id,
      balance: { type: 'number' },
      cards: { kind: '1:m', entity: () => Card, mappedBy: 'account', orphanRemoval: true },
    },
  });
  const Card = new EntitySchema({
    name: 'Card',
    tableName: 'cards',
    properties: { id, account: { kind: 'm:1', entity: () => Account } },
  });
  const hooks = commitHooks();
  const subscribers = [hooks.subscriber(({ em }) => em)];
  const orm = await MikroORM.init({
    ...settings,
    entities: [Account, Card],
    subscribers,
    contextName: randomUUID(),
    logger() {},
  });
  return {
    db: orm.em,
    Account,
    Card,
    RequestContext,
    create: (options, em = orm.em) => library.mikroOrmTransaction(em, options),
    run: (tx, text) => tx.execute(text),
    afterCommit: hooks.afterCommit,
    subscribe: (subscriber) => orm.em.getEventManager().registerSubscriber(subscriber),
    close: () => orm.close(),
  };
};

/** Gives one transaction a hook, in a library whose subscribers serve all transactions. */
function commitHooks() {
  const hooks = new WeakMap();
  const take = (tx) => [hooks.get(tx), hooks.delete(tx)][0];
  return {
    afterCommit: (tx, hook) => void hooks.set(tx, hook),
    subscriber: (txOf) => ({
      afterTransactionCommit: (event) => take(txOf(event))?.(),
      afterTransactionRollback: (event) => void take(txOf(event)),
    }),
  };
}
