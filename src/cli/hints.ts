import { existsSync } from 'node:fs';
import { codeOf } from '../internal/code-of.js';

export function pgliteHint(url: string): string {
  return /^(?:file|pglite|memory|idb):|^\.{0,2}\//.test(url) || existsSync(url)
    ? 'If that is a PGlite folder, only one process can open it. Call outbox.stats() and the others in that process.'
    : '';
}

/** Node's certificate errors have a code. Those of pg and PostgreSQL have none of their own. */
export function tlsHint(error: unknown): string {
  const { message = '' } = error as Partial<Error>;
  if (/CERT|^UNABLE_TO_/.test(String(codeOf(error))))
    return "The server's TLS certificate is not trusted. Add sslrootcert=<file of its CA> to the URL, and use the host name that it names.";
  if (message.includes('does not support SSL'))
    return 'The server has no TLS. Put sslmode=disable in the URL.';
  return /no encryption|SSL off/.test(message)
    ? 'The server may demand TLS. Add sslmode=verify-full to the URL.'
    : '';
}
