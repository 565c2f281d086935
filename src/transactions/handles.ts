import { describe } from '../internal/describe.js';
import { drizzleHandle, drizzleLibrary } from './libraries/drizzle.js';
import { knexHandle } from './libraries/knex.js';
import { kyselyHandle } from './libraries/kysely.js';
import { queryPreparedOnPg } from './libraries/pg.js';
import { queryPreparedOnPostgresJs } from './libraries/postgres-js.js';
import { prismaHandle } from './libraries/prisma.js';
import { sharedByTypeorm, typeormHandle } from './libraries/typeorm.js';
import type { HandleRules, Library } from './library.js';
import { rowsOf } from './placeholders.js';

// The one place that tells which library a transaction's handle is from. No library is imported.

export type Query = (text: string, values: readonly unknown[]) => PromiseLike<unknown>;

interface HandleKind {
  /** The members that identify the handle. */
  readonly members: readonly string[];
  /** Whether the handle still runs queries after its transaction, in whichever transaction has the connection next. */
  readonly outlivesTransaction?: true;
  /** The function without which the outbox cannot use the handle. */
  readonly needs?: string;
  readonly rules?: HandleRules<never>;
  /** Runs SQL as a prepared statement, where the library has a public way to do so. */
  readonly queryPrepared?: (tx: never, name: string, text: string, values: unknown[]) => PromiseLike<unknown>;
}

/** The first match counts. */
const KINDS: Record<string, HandleKind> = {
  drizzle: { members: ['selectDistinct'], outlivesTransaction: true, rules: drizzleHandle },
  postgresJs: {
    members: ['unsafe'],
    outlivesTransaction: true,
    needs: 'postgresJsTransaction',
    queryPrepared: queryPreparedOnPostgresJs,
  },
  prisma: { members: ['$queryRawUnsafe'], needs: 'prismaTransaction', rules: prismaHandle },
  typeorm: { members: ['queryRunner'], rules: typeormHandle },
  knex: { members: ['queryBuilder'], needs: 'knexTransaction', rules: knexHandle },
  kysely: { members: ['executeQuery'], rules: kyselyHandle },
  sequelize: { members: ['afterCommit'], needs: 'sequelizeTransaction' },
  mikroOrm: { members: ['getUnitOfWork'], needs: 'mikroOrmTransaction' },
  // It would outlive its transaction, but `closeIfPooledClient` can end it.
  pooledClient: { members: ['release', 'end', 'escapeLiteral'], queryPrepared: queryPreparedOnPg },
  client: {
    members: ['query', 'escapeLiteral'],
    outlivesTransaction: true,
    queryPrepared: queryPreparedOnPg,
  },
  pgliteItself: { members: ['execProtocol'], outlivesTransaction: true },
};
const UNKNOWN: HandleKind = { members: [], outlivesTransaction: true };

export function kindOf(tx: unknown): HandleKind {
  const has = (member: string): boolean => Reflect.get(Object(tx) as object, member) !== undefined;
  return Object.values(KINDS).find(({ members }) => members.every(has)) ?? UNKNOWN;
}

export const isPgliteItself = (tx: unknown): boolean => kindOf(tx) === KINDS.pgliteItself;

/** Runs SQL on a handle whose library is not known beforehand. It is `undefined` if the handle runs no SQL. */
export function findQuery(tx: unknown): Query | undefined {
  const query = kindOf(tx).rules?.query;
  return query ? (text, values) => query(tx as never, text, values) : findOwnQuery(tx);
}

/** Completes a library of which only the transaction methods are known, with the rules of its handles. */
export function completeLibrary({
  database,
  begin,
  savepoint,
}: Pick<Library<object>, 'database' | 'begin' | 'savepoint'>): Library<object> {
  if (kindOf(database) === KINDS.drizzle) return drizzleLibrary(database, begin);
  const rulesOf = (tx: object): HandleRules<object> | undefined =>
    kindOf(tx).rules as HandleRules<object> | undefined;
  return {
    database,
    begin,
    savepoint: (tx, body) => (kindOf(tx) === KINDS.typeorm ? undefined : savepoint?.(tx, body)),
    shared: () => ('createQueryRunner' in database ? sharedByTypeorm(database as never) : undefined),
    needsNoCheck: (tx) => !findQuery(tx),
    query: (tx, text, values) =>
      findQuery(tx)?.(text, values) ??
      Promise.reject(new TypeError(`The adapter's transaction is ${describe(tx)}, which runs no SQL.`)),
    dialect: (tx) => rulesOf(tx)?.dialect(tx),
    hasEnded: (tx) => rulesOf(tx)?.hasEnded?.(tx) ?? false,
    skipsRollback: (tx) => rulesOf(tx)?.skipsRollback?.(tx) ?? false,
    wrapHooks: (tx, wrap) => rulesOf(tx)?.wrapHooks?.(tx, wrap),
  };
}

/** For pg, PGlite, pg-promise, and the adapters of pg-boss. */
export function findOwnQuery(tx: unknown): Query | undefined {
  const { executeSql, query } = Object(tx) as { executeSql?: Query; query?: Query };
  const run = executeSql ?? query;
  return typeof run === 'function'
    ? async (text, values) => rowsOf(await run.call(tx, text, values))
    : undefined;
}

/** Asks the driver whether the transaction is open. Only pg and PGlite can tell. */
export function findOpenCheck(tx: unknown): (() => boolean) | undefined {
  const handle = Object(tx) as { getTransactionStatus?(): string | null; closed?: unknown };
  if (handle.getTransactionStatus) return () => handle.getTransactionStatus?.() !== 'I';
  return typeof handle.closed === 'boolean' && 'rollback' in handle ? () => !handle.closed : undefined;
}

/** Closes a `pg` client. Its pool then replaces it, and every way to reach it fails, also one around `tx`. */
export function closeIfPooledClient(tx: unknown): void {
  if (kindOf(tx) === KINDS.pooledClient) (tx as { end(): Promise<void> }).end().catch(() => undefined);
}
