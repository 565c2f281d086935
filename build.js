// Compiles src twice. A wrapper around one build would not do: Jest cannot require ES modules, and an
// ES bundle cannot hold CommonJS code that requires node:* modules.
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import process from 'node:process';
import ts from 'typescript';

const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);

function compile(outDir, moduleOptions, exclude = []) {
  const compilerOptions = {
    ...config.compilerOptions,
    ...moduleOptions,
    outDir,
    rootDir: 'src',
    noEmit: false,
    declaration: true,
    stripInternal: true,
  };
  const parsed = ts.parseJsonConfigFileContent(
    { compilerOptions, include: ['src'], exclude },
    ts.sys,
    process.cwd(),
  );
  const program = ts.createProgram(parsed.fileNames, parsed.options);
  const problems = [...parsed.errors, ...ts.getPreEmitDiagnostics(program), ...program.emit().diagnostics];
  if (problems.length > 0) throw new Error(ts.formatDiagnostics(problems, ts.createCompilerHost({})));
}

rmSync('dist', { recursive: true, force: true });
compile('dist/esm', {});
compile('dist/cjs', { module: 'commonjs', moduleResolution: 'bundler' }, ['src/cli']);
chmodSync('dist/esm/cli/main.js', 0o755);
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
