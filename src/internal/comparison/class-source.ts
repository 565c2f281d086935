// JavaScript cannot list an object's #private fields, so this file finds them in the source of its class.

const NAME = '[\\p{ID_Continue}$]+';
const COMMENT = /\/\*.*?\*\/|(?<=^|\s)\/\/[^\n]*/gs;

/** Gives the source of a function, with each WeakMap or lowered field written as `this.#$variable`. */
export function sourceOf(fn: unknown): string {
  if (typeof fn !== 'function') return '';
  // The helpers of TypeScript, Babel, SWC and esbuild.
  const helper = '(?<![\\w.$])(?:\\(0,\\s*)?[\\w.$]*(?:private_?field|__private)[\\w.]*\\)?';
  const lowered = `${helper}\\((?:this,\\s*(${NAME})|(${NAME}),\\s*this)(?:,\\s*"f")?\\)?(?:\\[\\1\\])?`;
  const weakMap = `(?<![\\w.$#])(?!Reflect\\.)(?:#?${NAME}\\.)*#?(${NAME})\\.(?:get\\(this\\)|set\\(this,)`;
  return Function.prototype.toString
    .call(fn)
    .replace(COMMENT, '')
    .replace(/\b_this\d*\b/g, 'this')
    .replace(new RegExp(lowered, 'giu'), 'this.#$$$1$2')
    .replace(new RegExp(weakMap, 'gu'), 'this.#$$$1 ');
}

/** The private fields that each instance has, each with its `#`. */
export function privateFieldsIn(source: string): string[] {
  const namesOf = (pattern: string): string[] =>
    [...source.matchAll(new RegExp(pattern, 'gu'))].map(([, name = '']) => name);
  const staticOrMethod = [
    ...namesOf(`\\bstatic\\s+(#${NAME})`),
    ...namesOf(`(?<!\\.)(#${NAME})\\s*\\(`),
    // Compilers keep private methods under these names.
    ...namesOf(`(#${NAME}_(?:instances|brand))\\b`),
  ];
  const all = [...namesOf(`\\.(#${NAME})`), ...namesOf(`[{};\\n]\\s*(#${NAME})\\s*[;=}\\n]`)];
  return [...new Set(all)].filter((name) => !staticOrMethod.includes(name));
}

/** Whether the source uses all of a member, such as `this.#items`. A test of it, or its `.length`, does not count. */
export function usesWhole(source: string, member: string): boolean {
  const testBefore = '(?:[=!<>]=|[<!%]|[^=]>|typeof|(?:Math\\.\\w+|Boolean|if)\\s*\\()\\s*';
  const copy =
    '(?:to(?:String|JSON|ISOString)|valueOf|getTime|values|entries|clone|href|map|join)\\b|slice\\(\\)';
  const testOrPartAfter = `(?:\\(\\))?\\s*(?:[<>%&]|[=!]=|\\?(?![?.])|instanceof|\\[(?!Symbol)|\\??\\.(?!${copy}))`;
  const escaped = member.replace(/[$.]/g, '\\$&');
  return new RegExp(`(?<!${testBefore})${escaped}(?!${NAME}|${testOrPartAfter})`, 'u').test(source);
}

/** Whether the source gives `this` to a function, which may keep state for it. */
export function passesThis(source: string): boolean {
  return /[(,]\s*this\s*[,)]/.test(
    source.replace(/(Object\.\w+|\.(call|apply|bind)|call_?check|call_?super)\(this/gi, ''),
  );
}

/** The constructor in the source of a class, up to the brace that closes it. An old-style class is its own constructor. */
export function constructorIn(source: string): string {
  if (!source.startsWith('class')) return source;
  const [, rest = ''] = /(?<!\.)\bconstructor\s*\(.*?\)\s*\{(.*)/s.exec(source) ?? [];
  let depth = 1;
  const end = [...rest.matchAll(/[{}]/g)].find(([brace]) => (depth += brace === '{' ? 1 : -1) === 0);
  return rest.slice(0, end?.index);
}
