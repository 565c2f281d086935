import { hasNode } from '../support/skip.js';
import * as open from './openers.js';
import { loadPrevious } from './previous/load.js';

const [POSTGRES, MARIADB, SQLITE] = ['PostgreSQL', 'MariaDB', 'SQLite'];
const SYNC_DRIVERS = ['sql.js', 'better-sqlite3'];

/** `opener` is a function of openers.ts, or gives one for each driver. `drivers` has their names, by database. */
const rows = (library, opener, drivers, node = 20) =>
  Object.entries(drivers).flatMap(([database, names]) =>
    [names].flat().map((driver) => ({
      library,
      database,
      driver,
      name: `${library} on ${database} over ${driver}`,
      open: (url, max) => opener(driver)(url, max),
      node: ['better-sqlite3', 'node:sqlite'].includes(driver) ? 22 : node,
    })),
  );
const usual = (others?) => ({ [POSTGRES]: 'pg', [MARIADB]: 'mysql2', [SQLITE]: 'better-sqlite3', ...others });
const drizzleDrivers = (...more) => ({
  [POSTGRES]: ['pg', 'pg Client', 'postgres.js'],
  [MARIADB]: ['mysql2', 'mysql2 Connection'],
  [SQLITE]: [...SYNC_DRIVERS, 'libSQL', ...more],
});
const typeorm = (load) => (driver) => open.typeorm(load, driver.replace('.', ''));

/** Every combination that the manual claims. A test keeps its table equal to this list. */
export const combinations = [
  ...rows('pg 8', () => open.nodePostgres, { [POSTGRES]: 'pg' }),
  ...rows('PGlite 0.6', () => open.pglite, { [POSTGRES]: 'PGlite' }),
  ...rows('postgres.js 3', () => open.postgresJs('postgres3'), { [POSTGRES]: 'postgres.js' }),
  ...rows('postgres.js 4', () => open.postgresJs('postgres'), { [POSTGRES]: 'postgres.js' }),
  ...rows('Kysely 0.28', () => open.kysely('../support/kysely.js'), usual()),
  ...rows('Kysely 0.29', () => open.kysely('kysely'), usual(), 22),
  ...rows('Drizzle 0.45', (driver) => open.drizzle('drizzle-orm', driver), drizzleDrivers()),
  ...rows('Drizzle 1.0', (driver) => open.drizzle('drizzle-orm1', driver), drizzleDrivers('node:sqlite')),
  ...rows('Knex 3', () => open.knex, usual()),
  ...rows(
    'Prisma 6',
    () => open.prisma(loadPrevious, './prisma/generated/postgresql', true),
    usual({ [MARIADB]: 'mariadb' }),
  ),
  ...rows('Prisma 7', () => open.prisma(open.load, './generated'), usual({ [MARIADB]: 'mariadb' })),
  ...rows('TypeORM 0.3', typeorm(loadPrevious), usual({ [SQLITE]: SYNC_DRIVERS })),
  ...rows('TypeORM 1', typeorm(open.load), usual({ [SQLITE]: SYNC_DRIVERS })),
  ...rows('MikroORM 6', () => open.mikroOrm(loadPrevious, 'better-sqlite'), usual({ [MARIADB]: 'mariadb' })),
  ...rows('MikroORM 7', () => open.mikroOrm(open.load, 'sqlite'), usual(), 22),
  ...rows('Sequelize 6', () => open.sequelize, usual({ [SQLITE]: ['sqlite3', 'sqlite3 in memory'] })),
];

/** The combinations that pass `filter` and run on this Node. */
export function runnable(filter) {
  const all = combinations.filter(filter);
  const newer = all.filter(({ node }) => node === 22).map(({ name }) => name);
  return newer.length === 0 || hasNode(22, `Each of ${newer.join(', ')}`)
    ? all
    : all.filter(({ node }) => node < 22);
}

/** The openers of PGlite and of every pool on PostgreSQL, by library. */
export const databases = Object.fromEntries(
  runnable(({ database, driver }) => database === POSTGRES && driver !== 'pg Client').map(
    ({ library, driver, open }) => [
      library.startsWith('Drizzle') ? `${library} over ${driver}` : library,
      open,
    ],
  ),
);
