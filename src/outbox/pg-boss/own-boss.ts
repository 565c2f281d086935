import type { PgBoss } from 'pg-boss';
import { codeOf } from '../../internal/code-of.js';
import { outdatedPeer } from '../../internal/outdated-peer.js';
import { INSTALL_PG_BOSS, isSupportedBoss, type PgBossAdapter } from './adapter.js';

type Package = typeof import('pg-boss');

/** `user` names what needs the package, for the error. */
export async function loadPgBoss(user: string): Promise<Package> {
  let loaded: Package;
  // Inside `try`, bundlers accept a package that is not installed.
  try {
    loaded = await import('pg-boss');
  } catch (cause) {
    const { message } = cause as Error;
    // The code does not say which package is missing. Yarn 1, for one, leaves out the peers of pg-boss.
    const problem =
      codeOf(cause) === 'ERR_MODULE_NOT_FOUND' && !/['"]pg-boss['"]/.test(message)
        ? `could not load pg-boss: ${message}. Install that package too.`
        : `needs pg-boss. ${INSTALL_PG_BOSS}`;
    throw new Error(`${user} ${problem}`, { cause });
  }
  // Version 10 has no export of this name.
  if (isSupportedBoss((loaded.PgBoss as typeof PgBoss | undefined)?.prototype)) return loaded;
  throw outdatedPeer(user, 'pg-boss 12.40', INSTALL_PG_BOSS);
}

export interface BossSettings {
  /** A URL or a PGlite. */
  readonly database: string | object;
  readonly schema: string;
  readonly onError: (error: unknown) => void;
}

/** Starts a pg-boss that serves only this adapter. Returns a function that stops it. */
export async function startBoss(
  adapter: PgBossAdapter,
  { database, schema, onError }: BossSettings,
): Promise<() => Promise<void>> {
  const { PgBoss, fromPglite } = await loadPgBoss('A bus with an outbox');
  const connection =
    typeof database === 'string'
      ? { connectionString: database }
      : { db: fromPglite(database as Parameters<typeof fromPglite>[0]), backend: 'pglite' as const };
  const boss = new PgBoss({ ...connection, schema, useListenNotify: true, schedule: false });
  try {
    adapter.boss = await boss.on('error', onError).start();
    // The consumers have stopped by then. A worker that remains only waits for a database that is down.
    return () => boss.stop({ graceful: false });
  } catch (error) {
    // Its pool would keep the process alive.
    await boss.stop({ graceful: false }).catch(() => undefined);
    throw error;
  }
}
