import { readFileSync, writeFileSync } from 'node:fs';
import type { Results, Timing } from './timing.js';

// Draws the last results of `npm run bench` on Node 20 and 24 as docs/dispatch.svg: a panel for each shape.

const [PANEL_WIDTH, PANEL_HEIGHT, LABEL, BAR] = [300, 160, 92, 165];
const text = (x: number, y: number, content: string, more = ''): string =>
  `<text x="${x.toFixed(0)}" y="${y}" ${more}>${content}</text>`;

function panel(title: string, bars: [string, Timing][], longest: number): string {
  const width = (ns: number): number => (ns / longest) * BAR;
  const rows = bars.map(([name, { median, fastest }], i) => {
    const y = 34 + i * 17;
    const fill = name === 'typemux' ? '#0b62d6' : '#7d8894';
    const bar = (ns: number, opacity: number): string =>
      `<rect x="${LABEL}" y="${y - 10}" width="${width(ns).toFixed(1)}" height="12" fill="${fill}" opacity="${opacity}"/>`;
    const labels =
      text(LABEL - 6, y, name, 'text-anchor="end"') +
      text(LABEL + width(median) + 4, y, median.toFixed(median < 10 ? 1 : 0));
    return bar(median, 0.4) + bar(fastest, 1) + labels;
  });
  return text(8, 14, title, 'font-weight="bold"') + rows.join('');
}

const panels = [20, 24].flatMap((node) => {
  const { shapes, times } = JSON.parse(
    readFileSync(new URL(`../results/publish-node${node}.json`, import.meta.url), 'utf8'),
  ) as Results;
  return shapes.map((shape, s) => ({
    title: `Node ${node}: ${shape.replace('x', ' × ')}`,
    bars: Object.entries(times).map(([name, row]): [string, Timing] => [name, row[s] as Timing]),
  }));
});
const longest = Math.max(...panels.flatMap(({ bars }) => bars.map(([, { median }]) => median)));
const drawn = panels.map(({ title, bars }, i) => {
  const place = `translate(${(i % 3) * PANEL_WIDTH} ${30 + Math.floor(i / 3) * PANEL_HEIGHT})`;
  return `<g transform="${place}">${panel(title, bars, longest)}</g>`;
});
const svg = [
  `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${3 * PANEL_WIDTH} ${30 + 4 * PANEL_HEIGHT}" font-family="sans-serif" font-size="11">`,
  '<rect width="100%" height="100%" fill="white"/>',
  text(
    8,
    18,
    'Median nanoseconds for each event, by classes × handlers. The dark part is the fastest sample. Shorter is better.',
    'font-size="13"',
  ),
  ...drawn,
  '</svg>\n',
];
writeFileSync(new URL('../../docs/dispatch.svg', import.meta.url), svg.join('\n'));
