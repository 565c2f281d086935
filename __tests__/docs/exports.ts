import ts from 'typescript';
import { entryPoints } from '../support/manual.js';

const program = ts.createProgram(
  entryPoints.map(({ source }) => source),
  { module: ts.ModuleKind.NodeNext },
);
const checker = program.getTypeChecker();

/** Every export of every import path, with the summary and the example of its doc comment. */
export const exported = entryPoints.flatMap(({ specifier, source }) =>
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
