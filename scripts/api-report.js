// Compares the public types of every import path with the reports in api/. With --write, it updates them.
import console from 'node:console';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import process from 'node:process';
import { CompilerState, Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const write = process.argv.includes('--write');
const tempFolder = mkdtempSync(join(tmpdir(), 'typemux-api-'));
const entryPoints = Object.entries(JSON.parse(readFileSync('package.json', 'utf8')).exports)
  .filter(([, target]) => target.import)
  .map(([path, target]) => ({
    name: join('typemux', path).replace('/', '-'),
    types: resolve(target.import.replace(/js$/, 'd.ts')),
  }));

function configFor({ name, types }) {
  const compilerOptions = { module: 'nodenext', target: 'es2022', types: ['node'], skipLibCheck: true };
  return ExtractorConfig.prepare({
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: process.cwd(),
      mainEntryPointFilePath: types,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files: [types] } },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: resolve('api'),
        reportTempFolder: tempFolder,
        // A type that is not exported by name still decides which programs compile.
        includeForgottenExports: true,
      },
    },
  });
}

const compilerState = CompilerState.create(configFor(entryPoints[0]), {
  additionalEntryPoints: entryPoints.map(({ types }) => types),
});
for (const entryPoint of entryPoints) {
  const { apiReportChanged } = Extractor.invoke(configFor(entryPoint), {
    compilerState,
    localBuild: write,
    printApiReportDiff: !write,
    messageCallback(message) {
      message.handled = true;
      if (message.messageId === 'console-api-report-diff') console.error(message.text);
    },
  });
  if (write || !apiReportChanged) continue;
  console.error(`api/${entryPoint.name}.api.md is out of date. If no program breaks, run: npm run api`);
  process.exitCode = 1;
}
rmSync(tempFolder, { recursive: true });
