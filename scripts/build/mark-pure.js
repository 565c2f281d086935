// A user's bundler drops an unused file whole. Inside one file, it keeps each declaration that might run code, and all
// that the declaration refers to. So without these annotations, importing `publish` would bundle the whole core.
import { posix } from 'node:path';
import { manifest } from '../manifest.js';

const PURE = '/* @__PURE__ */ ';
const CALLS = ['CallExpression', 'NewExpression'];
const MAY_RUN_CODE = [
  ...CALLS,
  'BinaryExpression',
  'MemberExpression',
  'SpreadElement',
  'TemplateLiteral',
  'StaticBlock',
];

function mayRunCode(node) {
  if (typeof node !== 'object' || node === null || node.type?.endsWith('FunctionExpression')) return false;
  if (node.computed || MAY_RUN_CODE.includes(node.type)) return true;
  const isInstanceField = node.type === 'PropertyDefinition' && !node.static;
  return !isInstanceField && Object.values(node).some(mayRunCode);
}

function annotate(node, text) {
  if (node.type === 'ClassDeclaration') return `const ${node.id.name} = ${PURE}(() => ${text})();`;
  // An annotation covers the call itself, and not its arguments.
  if (CALLS.includes(node.type) && !mayRunCode(node.arguments)) return PURE + text;
  return `${PURE}(() => ${node.type === 'ObjectExpression' ? `(${text})` : text})()`;
}

/** A Rollup plugin that marks top-level classes and constants as safe to drop, in the files that have no side effects. */
export const markPure = {
  name: 'mark-pure',
  renderChunk(code, { fileName }) {
    if (manifest.sideEffects.includes(`./dist/*/${posix.dirname(fileName)}/*`)) return code;
    return this.parse(code)
      .body.flatMap((node) =>
        node.type === 'ClassDeclaration' ? node : (node.declarations?.map(({ init }) => init) ?? []),
      )
      .filter(mayRunCode)
      .reduceRight(
        (result, node) =>
          result.slice(0, node.start) +
          annotate(node, code.slice(node.start, node.end)) +
          result.slice(node.end),
        code,
      );
  },
};
