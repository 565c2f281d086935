import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import { root } from './process.js';

export const read = (path) => readFileSync(join(root, path), 'utf8');

export const manifest = JSON.parse(read('package.json'));

/** The package's import paths, each with the source file behind it. */
export const entryPoints = Object.keys(manifest.exports)
  .filter((key) => key !== './package.json')
  .map((key) => ({ specifier: posix.join('typemux', key), source: join(root, 'src', key, 'index.ts') }));

export const pages = [
  'README.md',
  ...readdirSync(join(root, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

/** A page's code blocks. One that follows `<!-- from: path -->` is an excerpt of that file. */
export function samplesOf(page) {
  const blocks = read(page).matchAll(/(?:<!-- from: (\S+) -->\s+)?```(?:ts|js)\n(.*?)```/gs);
  return [...blocks].map(([, from, code]) => ({ from, code }));
}

/** The sample that a page's samples continue, if the page says so. */
export function preludeOf(page) {
  const [, own, other] =
    /The samples on this page continue (?:(this one)|\[the first sample of .*?\]\((.*?)\))/.exec(
      read(page),
    ) ?? [];
  return own || other ? samplesOf(other ? join(dirname(page), other) : page)[0].code : '';
}

/** The links of a page that lead to no file below `base`, or to no heading. */
export function brokenLinks(base, page) {
  const anchorsOf = (path) =>
    [...readFileSync(path, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replace(/ /g, '-'),
    );
  const links = readFileSync(join(base, page), 'utf8')
    .replace(/```.*?```/gs, '')
    .matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g);
  return [...links].flatMap(([link, file, anchor]) => {
    const path = file ? join(base, dirname(page), file) : join(base, page);
    return existsSync(path) && (!anchor || anchorsOf(path).includes(anchor)) ? [] : link;
  });
}
