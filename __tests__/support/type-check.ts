import { join } from 'node:path';
import ts from 'typescript';
import { root } from './process.js';

/** Compiles files with the project's settings, and gives the errors. `virtual` maps paths to sources. */
export function typeErrors(files: string[], virtual = new Map<string, string>(), overrides = {}) {
  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), ts.sys.readFile);
  const options = { ...ts.parseJsonConfigFileContent(config, ts.sys, root).options, ...overrides };
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => virtual.get(path) ?? ts.sys.readFile(path);
  host.fileExists = (path) => virtual.has(path) || ts.sys.fileExists(path);
  const program = ts.createProgram([...files, ...virtual.keys()], options, host);
  return ts.getPreEmitDiagnostics(program).map((problem) => ts.formatDiagnostic(problem, host));
}
