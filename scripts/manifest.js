import { readFileSync } from 'node:fs';
import { posix } from 'node:path';

export const manifest = JSON.parse(readFileSync('package.json', 'utf8'));

/** The package's import paths, each with its ES module and its declarations in dist. */
export const entryPoints = Object.entries(manifest.exports)
  .filter(([, target]) => target.import)
  .map(([path, target]) => ({
    specifier: posix.join('typemux', path),
    file: target.import,
    types: target.import.replace(/js$/, 'd.ts'),
  }));
