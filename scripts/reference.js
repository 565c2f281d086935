// Compares docs/reference.md with the built declarations and their doc comments. With --write, it updates the page.
import console from 'node:console';
import { readFileSync, writeFileSync } from 'node:fs';
import process from 'node:process';
import { format, resolveConfig } from 'prettier';
import ts from 'typescript';
import { entryPoints } from './manifest.js';

const PAGE = 'docs/reference.md';
const program = ts.createProgram(
  entryPoints.map(({ types }) => types),
  { module: ts.ModuleKind.NodeNext },
);
const checker = program.getTypeChecker();
const resolve = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
const exportsOf = ({ types }) =>
  checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(types))).map(resolve);
const described = new Set(entryPoints.flatMap(exportsOf));

/** The declarations of a symbol, followed by those of the unexported types that they name. */
function declarationsOf(symbol) {
  const named = [];
  const visit = (node) => {
    const type = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    const target = type ? resolve(type) : undefined;
    const isOurs = /^(?!.*node_modules).*dist\/esm\//.test(
      target?.declarations?.[0]?.getSourceFile().fileName ?? '',
    );
    if (
      isOurs &&
      target.flags & (ts.SymbolFlags.Interface | ts.SymbolFlags.TypeAlias) &&
      !described.has(target)
    ) {
      described.add(target);
      named.push(target);
    }
    ts.forEachChild(node, visit);
  };
  symbol.declarations.forEach(visit);
  const textOf = (node) =>
    (ts.isVariableDeclaration(node) ? `const ${node.getText()};` : node.getText())
      .replace(/^(export )?(declare )?/, '')
      .replace(/^ *#private;\n/m, '');
  return [...symbol.declarations.map(textOf), ...named.flatMap(declarationsOf)];
}

function sectionOf(symbol) {
  const summary = ts.displayPartsToString(symbol.getDocumentationComment(checker));
  return `### ${symbol.name}\n\n${summary}\n\n\`\`\`typescript\n${declarationsOf(symbol).join('\n\n')}\n\`\`\``;
}

const text = [
  '# API reference',
  '<!-- Generated from the doc comments by `npm run api`. Do not edit. -->',
  'These are signatures, not samples. Your editor also shows an example for each export. A type with no heading of its own is not exported.',
  entryPoints.map(({ specifier }) => `[${specifier}](#${specifier.replace('/', '')})`).join(' · '),
  ...entryPoints.flatMap((entryPoint) => [
    `## ${entryPoint.specifier}`,
    ...exportsOf(entryPoint)
      .sort((a, b) => a.name.localeCompare(b.name, 'en'))
      .map(sectionOf),
  ]),
].join('\n\n');
const page = await format(text, { ...(await resolveConfig(PAGE)), filepath: PAGE });

if (process.argv.includes('--write')) writeFileSync(PAGE, page);
else if (readFileSync(PAGE, 'utf8') !== page) {
  console.error(`${PAGE} is out of date. Run: npm run api`);
  process.exitCode = 1;
}
