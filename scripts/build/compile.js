import { relative, sep } from 'node:path';
import process from 'node:process';
import ts from 'typescript';

/**
 * Writes the declarations of src to `outDir`, and gives each module's JavaScript by its path, such as `mux/index.js`.
 * Types are checked by `npm run lint`, not here: a git install may get newer typings than the lock file has.
 */
export function compile(outDir) {
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  const compilerOptions = {
    ...config.compilerOptions,
    outDir,
    rootDir: 'src',
    noEmit: false,
    noCheck: true,
    declaration: true,
    stripInternal: true,
  };
  const parsed = ts.parseJsonConfigFileContent({ compilerOptions, include: ['src'] }, ts.sys, process.cwd());
  const program = ts.createProgram(parsed.fileNames, parsed.options);
  const modules = new Map();
  const { diagnostics } = program.emit(undefined, (path, text) => {
    if (path.endsWith('.js')) modules.set(relative(outDir, path).replaceAll(sep, '/'), text);
    else ts.sys.writeFile(path, text);
  });
  const problems = [...parsed.errors, ...program.getSyntacticDiagnostics(), ...diagnostics];
  if (problems.length > 0) throw new Error(ts.formatDiagnostics(problems, ts.createCompilerHost({})));
  return modules;
}
