// The Kysely of the integration package, which is a major older than the one in libraries/.
export { Kysely, MysqlDialect, PostgresDialect, SqliteDialect, sql } from 'kysely';
