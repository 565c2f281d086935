import { codeOf } from '../../internal/code-of.js';
import type { PgBossAdapter } from '../pg-boss/adapter.js';

/** Creates a table in the schema `typemux`, unless it exists. `name` and `statements` are our own text. */
export async function createTable(adapter: PgBossAdapter, name: string, statements: string): Promise<void> {
  // The lock keeps processes that start together apart. `if not exists` needs the privilege to create even when there
  // is nothing to create, so each object is looked up first.
  const script = `do $$ begin
    perform pg_advisory_xact_lock(hashtext('typemux.inbox'));
    if to_regnamespace('typemux') is null then create schema if not exists typemux; end if;
    if to_regclass('typemux.${name}') is null then ${statements} end if;
  end $$`;
  await adapter.query(script).catch((cause: unknown) => {
    if (codeOf(cause) !== '42501') throw cause;
    const remedy =
      'Run `create schema typemux authorization <role>` as an administrator, or create the table there.';
    throw new Error(`This role may not create or use the table typemux.${name}. ${remedy}`, { cause });
  });
}
