// Compares the public types of every import path with the reports in api/. With --write, it updates them.
import console from 'node:console';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import process from 'node:process';
import { CompilerState, Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { entryPoints } from './manifest.js';

const write = process.argv.includes('--write');
const tempFolder = mkdtempSync(join(tmpdir(), 'typemux-api-'));
const reports = entryPoints.map(({ specifier, types }) => ({
  name: specifier.replace('/', '-'),
  types: resolve(types),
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

const compilerState = CompilerState.create(configFor(reports[0]), {
  additionalEntryPoints: reports.map(({ types }) => types),
});
for (const report of reports) {
  const { apiReportChanged } = Extractor.invoke(configFor(report), {
    compilerState,
    localBuild: write,
    printApiReportDiff: !write,
    messageCallback(message) {
      message.handled = true;
      if (message.messageId === 'console-api-report-diff') console.error(message.text);
    },
  });
  if (write || !apiReportChanged) continue;
  console.error(`api/${report.name}.api.md is out of date. If no program breaks, run: npm run api`);
  process.exitCode = 1;
}
rmSync(tempFolder, { recursive: true });
