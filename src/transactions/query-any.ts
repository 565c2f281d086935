import { queryDrizzle } from './drizzle.js';
import { queryKnex } from './knex.js';
import { queryKysely } from './kysely.js';
import { rowsOf } from './placeholders.js';
import { queryPrisma } from './prisma.js';
import { queryTypeorm } from './typeorm.js';

type Query = (tx: never, text: string, values: readonly unknown[]) => PromiseLike<unknown>;

/** Each library's query function, by a member that identifies its handle. The last is for pg and pg-promise. */
const QUERIES: Record<string, Query> = {
  $queryRawUnsafe: queryPrisma,
  queryRunner: queryTypeorm,
  queryBuilder: queryKnex,
  selectDistinct: queryDrizzle,
  executeQuery: queryKysely,
  query: async (tx: { query(text: string, values: unknown): Promise<unknown> }, text, values) =>
    rowsOf(await tx.query(text, values)),
};

/** For a handle whose library is not known beforehand. It is `undefined` if the handle runs no SQL. */
export function findQuery(
  tx: object,
): ((text: string, values: readonly unknown[]) => PromiseLike<unknown>) | undefined {
  const [, query] = Object.entries(QUERIES).find(([member]) => Reflect.get(tx, member)) ?? [];
  return query && ((text, values) => query(tx as never, text, values));
}
