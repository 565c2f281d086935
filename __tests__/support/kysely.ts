// The Kysely of the root package, which is a major older than the one in libraries/.
export { Kysely, PostgresDialect, sql } from 'kysely';
