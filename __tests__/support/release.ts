import { spawnSync } from 'node:child_process';
import { COMMITS, release } from './build-release.js';
import { root } from './process.js';
import { describeIf } from './skip.js';

export { release };
export const RELEASES = Object.keys(COMMITS);

export const describeWithFirstRelease = describeIf(
  spawnSync('git', ['cat-file', '-e', COMMITS['0.1.0']], { cwd: root }).status === 0,
  'Version 0.1.0 is built from the git history. Use a full clone, or run: git fetch --unshallow',
);

export const firstRelease = () => release('0.1.0');
