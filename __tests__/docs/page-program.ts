import { join } from 'node:path';
import { build } from 'esbuild';
import ts from 'typescript';
import { root } from '../support/process.js';

/** From this folder, samples can import the ORMs too. */
export const SAMPLE_FOLDER = join(root, '__tests__/libraries');

/** The values that a sample declares or imports at its top level. */
function namesOf(code) {
  const { statements } = ts.createSourceFile('sample.ts', code, ts.ScriptTarget.Latest, true);
  return statements.flatMap((statement) => {
    if (ts.isVariableStatement(statement))
      return statement.declarationList.declarations.flatMap(({ name }) => name.text ?? []);
    if (ts.isClassDeclaration(statement) || ts.isFunctionDeclaration(statement)) return statement.name.text;
    if (!ts.isImportDeclaration(statement)) return [];
    const { name, namedBindings } = statement.importClause ?? {};
    const named = (namedBindings?.elements ?? []).filter(
      (element) => !ts.isTypeOnlyImportDeclaration(element),
    );
    return [name, ...named.map((element) => element.name)].flatMap((identifier) => identifier?.text ?? []);
  });
}

// Jest's own functions work only inside Jest. Here a sample's tests run after that sample.
const JEST_GLOBALS = `
  import { expect } from 'expect';
  globalThis.expect = expect;
  export { expect };
  export const test = (title, body) => tests.push(body);`;

/**
 * Joins samples into the text of one ES module, which runs them in order. Each keeps a scope of its own, and sees the
 * names of the prelude.
 */
export async function programOf(prelude, samples) {
  const modules = [`${prelude}\nObject.assign(globalThis, { ${namesOf(prelude)} });`, ...samples];
  const steps = modules.map(
    (_, i) => `await import('sample-${i}'); for (const body of tests.splice(0)) await body();`,
  );
  const inline = {
    name: 'samples',
    setup(bundler) {
      bundler.onResolve({ filter: /^(sample-\d+|@jest\/globals)$/ }, ({ path }) => ({
        path,
        namespace: 'manual',
      }));
      bundler.onLoad({ filter: /./, namespace: 'manual' }, ({ path }) => ({
        contents: `${path.startsWith('sample-') ? modules[path.slice('sample-'.length)] : JEST_GLOBALS}\nexport {};`,
        loader: 'ts',
        resolveDir: SAMPLE_FOLDER,
      }));
    },
  };
  const { outputFiles } = await build({
    stdin: { contents: ['globalThis.tests = [];', ...steps].join('\n') },
    plugins: [inline],
    tsconfig: join(root, 'tsconfig.json'),
    bundle: true,
    packages: 'external',
    format: 'esm',
    platform: 'node',
    target: 'node20',
    keepNames: true,
    ignoreAnnotations: true, // `sideEffects` in package.json names the built files, not the source
    write: false,
    logLevel: 'silent',
  });
  return outputFiles[0].text;
}
