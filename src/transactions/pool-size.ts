import { isPool } from './libraries/clients.js';

interface Sizes {
  readonly max?: unknown;
}

/** The members in which the libraries keep their settings. */
interface Database {
  readonly $client?: object;
  readonly unsafe?: unknown;
  readonly createQueryRunner?: unknown;
  readonly options?: Sizes & { readonly poolSize?: unknown; readonly extra?: Sizes; readonly pool?: Sizes };
  readonly client?: { readonly pool?: Sizes };
}

const PG_DEFAULT = 10;

/** The most connections that a library's pool opens. Kysely, Prisma and MikroORM do not show it. */
export function poolSizeOf(database: object): number | undefined {
  const { $client, unsafe, createQueryRunner, options, client } = database as Database;
  // Drizzle
  if ($client) return poolSizeOf($client);
  // pg and postgres.js
  if (isPool(database) || unsafe) return sizeOf(options?.max);
  // TypeORM
  if (createQueryRunner) return sizeOf(options?.extra?.max ?? options?.poolSize ?? PG_DEFAULT);
  // Sequelize and Knex
  return sizeOf(options?.pool?.max ?? client?.pool?.max);
}

function sizeOf(value: unknown): number | undefined {
  return Number(value) >= 1 ? Number(value) : undefined;
}
