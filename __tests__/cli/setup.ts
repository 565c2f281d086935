import { beforeAll } from '@jest/globals';
import { buildSync } from 'esbuild';
import { root, run } from '../support/process.js';

/** Builds the command for one test file, and gives a function that runs it. `args` is a list, or words with spaces between. */
export function useCommand(name) {
  const program = `${root}/node_modules/.cache/typemux-${name}.mjs`;
  // One file starts much faster than the source through tsx. The package test runs the command from the tarball.
  beforeAll(
    () =>
      void buildSync({
        entryPoints: [`${root}/src/cli/main.ts`],
        outfile: program,
        bundle: true,
        packages: 'external',
        format: 'esm',
      }),
  );
  return (url, args, input = '', flags = []) =>
    run(process.execPath, [...flags, program, ...(Array.isArray(args) ? args : args.split(' '))], {
      env: { DATABASE_URL: url },
      input,
    });
}
