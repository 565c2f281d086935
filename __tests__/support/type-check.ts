import { join, resolve, sep } from 'node:path';
import ts from 'typescript';
import { root } from './process.js';

/** Compiles files with the project's settings, and gives the errors outside src. `virtual` maps paths to sources. */
export function typeErrors(files: string[], virtual = new Map<string, string>(), overrides = {}) {
  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), ts.sys.readFile);
  const options = { ...ts.parseJsonConfigFileContent(config, ts.sys, root).options, ...overrides };
  const host = ts.createCompilerHost(options);
  // The compiler writes paths with forward slashes, on Windows too.
  host.readFile = (path) => virtual.get(resolve(path)) ?? ts.sys.readFile(path);
  host.fileExists = (path) => virtual.has(resolve(path)) || ts.sys.fileExists(path);
  const program = ts.createProgram([...files, ...virtual.keys()], options, host);
  // `npm run lint` checks src, but not the helpers of tests.
  return program
    .getSourceFiles()
    .filter(({ fileName }) => !resolve(fileName).startsWith(join(root, 'src', sep)))
    .flatMap((file) => ts.getPreEmitDiagnostics(program, file))
    .map((problem) => ts.formatDiagnostic(problem, host));
}
