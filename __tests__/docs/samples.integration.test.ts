import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { pages, preludeOf, samplesOf } from '../support/manual.js';
import { typeErrors } from '../support/type-check.js';
import { exported } from './exports.js';
import { SAMPLE_FOLDER as folder } from './page-program.js';

/** An example in a doc comment that imports nothing from the library may use its exports all the same. */
function withImports(code) {
  if (/from 'typemux/.test(code)) return code;
  const used = exported.filter(({ name }) => new RegExp(`(?<![.\\w])${name}\\b`).test(code));
  return `${used.map(({ name, specifier }) => `import { ${name} } from '${specifier}';`).join(' ')}${code}\nexport {};`;
}

test('the examples in doc comments compile', () => {
  const files = new Map(
    exported.map(({ name, example }) => [join(folder, `example-${name}.ts`), withImports(example)]),
  );
  expect(typeErrors([join(folder, 'sample-context.d.ts')], files)).toEqual([]);
});

test('each sample in the manual compiles as pasted: alone, or below the sample that its page names', () => {
  const files = new Map();
  // The package test compiles the tutorial, whose files import each other.
  const samples = pages
    .filter((page) => page !== 'docs/tutorial.md')
    .flatMap((page) =>
      samplesOf(page).flatMap(({ from, code }, i) => {
        if (from) return [];
        const name = `${page.replace(/\W/g, '-')}-${i + 1}`;
        files.set(join(folder, `${name}-alone.ts`), `${code}\nexport {};`);
        files.set(join(folder, `${name}-continued.ts`), `${preludeOf(page)}${code}\nexport {};`);
        return name;
      }),
    );
  const errors = typeErrors([], files);
  const errorsOf = (name) => errors.filter((error) => error.includes(`${name}.ts`));
  expect(samples.length).toBeGreaterThan(40);
  expect(
    samples.flatMap((name) => (errorsOf(`${name}-alone`).length > 0 ? errorsOf(`${name}-continued`) : [])),
  ).toEqual([]);
});
