/**
 * The error for an optional peer that is too old. package.json accepts every version, because npm would otherwise refuse
 * to install even the core beside it. So each part looks for a feature of the version that it needs. It cannot read the
 * peer's package.json, which a bundled application lacks.
 */
export function outdatedPeer(user: string, needs: string, remedy: string): Error {
  return new Error(`${user} needs ${needs} or later, but an older version is installed. ${remedy}`);
}
