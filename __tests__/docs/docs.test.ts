import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { brokenLinks, pages, read, samplesOf } from '../support/manual.js';
import { root } from '../support/process.js';
import { exported } from './exports.js';

test('every export has a doc comment with an example, and is in the API page', () => {
  const api = read('docs/reference.md');
  const lacking = exported.filter(
    ({ name, summary, example }) => !summary || !example || !new RegExp(`\\b${name}\\b`).test(api),
  );
  expect(exported).not.toEqual([]);
  expect(lacking.map(({ name }) => name)).toEqual([]);
});

test('the table of codes has exactly the codes of the source, each with a cause and a remedy', () => {
  const source = readdirSync(join(root, 'src'), { recursive: true })
    .filter((path) => path.endsWith('.ts'))
    .map((path) => read(join('src', path)));
  const used = new Set(source.join().match(/(?<!startsWith\(')TYPEMUX_[A-Z_]+/g));
  const listed = [
    ...read('docs/codes.md').matchAll(/^\| `(\w+)` +\| (?:error|warning) +\| \S.*\| \S.*\|$/gm),
  ].map(([, code]) => code);
  expect(listed.sort()).toEqual([...used].sort());
});

test.each(pages)('%s: excerpts match their files, and links lead somewhere', (page) => {
  const unindented = (code) => code.replace(/^ +/gm, '');
  for (const { from, code } of samplesOf(page))
    if (from) expect(unindented(read(from))).toContain(unindented(code));
  expect(brokenLinks(root, page)).toEqual([]);
});

test('the README lists every page', () => {
  expect(pages.slice(1).filter((page) => !read('README.md').includes(`(${page})`))).toEqual([]);
});

test("the README's figures are those of the performance page", () => {
  const rows = read('docs/performance.md')
    .split('\n')
    .map((line) => line.split('|').map((cell) => cell.trim()));
  const figures = (label, ...columns) => {
    const row = rows.find((cells) => cells.slice(1, 3).includes(label) && /^\d/.test(cells[columns[0]]));
    return columns.map((column) => row[column].split(' ')[0]);
  };
  const [speed] = /^## Speed\n.*?^## /ms.exec(read('README.md'));
  expect(speed.match(/\d+[.,]\d+/g)).toEqual([
    ...figures('typemux', 3, 5),
    ...figures("Node's EventEmitter", 3, 4),
    ...figures('Drain, 10 at a time', 2),
    ...figures('Encode the order', 5),
    ...figures('Decode it', 5),
  ]);
});
