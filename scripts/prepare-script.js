// A git install builds through the `prepare` script, but npm warns about a tarball that has one. So `prepack` removes
// it from package.json, and `postpack` restores it. `npm pkg` would not do: it inherits flags such as --json.
import { writeFileSync } from 'node:fs';
import process from 'node:process';
import { manifest } from './manifest.js';

manifest.scripts.prepare = process.argv[2] === 'restore' ? 'npm run build' : undefined;
writeFileSync('package.json', `${JSON.stringify(manifest, null, 2)}\n`);
