import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';
import ts from 'typescript';
import { entryPoints, pages, read, samplesOf } from '../support/manual.js';
import { root } from '../support/process.js';
import { typeErrors } from '../support/type-check.js';

const program = ts.createProgram(
  entryPoints.map(({ source }) => source),
  { module: ts.ModuleKind.NodeNext },
);
const checker = program.getTypeChecker();
const exported = entryPoints.flatMap(({ specifier, source }) =>
  checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(source))).map((alias) => {
    const symbol = alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias;
    return {
      specifier,
      name: alias.name,
      summary: ts.displayPartsToString(symbol.getDocumentationComment(checker)),
      example: ts.displayPartsToString(symbol.getJsDocTags().find(({ name }) => name === 'example')?.text),
    };
  }),
);

/** A sample that imports nothing from the library may use its exports all the same. */
function withImports(code) {
  if (/from 'typemux/.test(code)) return code;
  const used = exported.filter(({ name }) => new RegExp(`(?<![.\\w])${name}\\b`).test(code));
  return `${used.map(({ name, specifier }) => `import { ${name} } from '${specifier}';`).join(' ')}${code}\nexport {};`;
}

test('every export has a doc comment with an example, and is in the API page', () => {
  const api = read('docs/api.md');
  const lacking = exported.filter(
    ({ name, summary, example }) => !summary || !example || !new RegExp(`\\b${name}\\b`).test(api),
  );
  expect(exported).not.toEqual([]);
  expect(lacking.map(({ name }) => name)).toEqual([]);
});

test('the samples in the manual and in doc comments compile', () => {
  const samples = [
    ...exported.map(({ name, example }) => [`example-${name}`, example]),
    ...pages.flatMap((page) =>
      samplesOf(page).flatMap(({ from, code }, i) =>
        from ? [] : [[`${page.replace(/\W/g, '-')}-${i + 1}`, code]],
      ),
    ),
  ];
  // From this folder, samples can import the ORMs too.
  const folder = join(root, '__tests__/libraries');
  const files = new Map(samples.map(([name, code]) => [join(folder, `${name}.ts`), withImports(code)]));
  expect(typeErrors([join(folder, 'sample-context.d.ts')], files)).toEqual([]);
});

test.each(pages)('%s: excerpts match their files, and links lead somewhere', (page) => {
  const unindented = (code) => code.replace(/^ +/gm, '');
  for (const { from, code } of samplesOf(page))
    if (from) expect(unindented(read(from))).toContain(unindented(code));
  const links = [...read(page).matchAll(/\]\((?!https?:)([^)#]+)[^)]*\)/g)].map(([, path]) => path);
  expect(links.filter((path) => !existsSync(join(root, dirname(page), path)))).toEqual([]);
});

test('the README lists every page', () => {
  expect(pages.slice(1).filter((page) => !read('README.md').includes(`(${page})`))).toEqual([]);
});
