import { readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';
import ts from 'typescript';
import { entryPoints, read } from '../support/manual.js';
import { root } from '../support/process.js';

const files = readdirSync(join(root, 'src'), { recursive: true }).filter((path) => path.endsWith('.ts'));
const importsOf = (file) =>
  ts
    .preProcessFile(read(`src/${file}`))
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName }) => join(dirname(file), fileName).replace(/js$/, 'ts'));

function reachedFrom(file) {
  const reached = new Set(importsOf(file));
  for (const next of reached) importsOf(next).forEach((further) => reached.add(further));
  return [...reached];
}

test('no source file imports itself by any way round, types included', () => {
  expect(files.filter((file) => reachedFrom(file).includes(file))).toEqual([]);
});

test('the root imports no optional part, and the mux knows nothing of the scope, the recorder or transactions', () => {
  const optional = entryPoints.slice(1).map(({ specifier }) => specifier.replace('typemux/', ''));
  expect(reachedFrom('index.ts').filter((file) => optional.includes(dirname(file)))).toEqual([]);
  expect(reachedFrom('mux/type-mux.ts')).toContain('mux/route.ts');
  expect(reachedFrom('mux/type-mux.ts').filter((file) => /scope|recorder|unit/.test(file))).toEqual([]);
});
