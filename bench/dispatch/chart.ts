import { readFileSync, writeFileSync } from 'node:fs';

// Draws the last results of `npm run bench` on Node 20 and 24 as docs/dispatch.svg: a panel for each shape.

interface Results {
  shapes: string[];
  times: Record<string, number[]>;
}

const [PANEL_WIDTH, PANEL_HEIGHT, LABEL, BAR] = [300, 160, 92, 165];
const text = (x: number, y: number, content: string, more = ''): string =>
  `<text x="${x.toFixed(0)}" y="${y}" ${more}>${content}</text>`;

function panel(title: string, bars: [string, number][], longest: number): string {
  const rows = bars.map(([name, ns], i) => {
    const [y, width] = [34 + i * 17, (ns / longest) * BAR];
    const fill = name === 'typemux' ? '#0b62d6' : '#a7b0ba';
    const bar = `<rect x="${LABEL}" y="${y - 10}" width="${width.toFixed(1)}" height="12" fill="${fill}"/>`;
    return text(LABEL - 6, y, name, 'text-anchor="end"') + bar + text(LABEL + width + 4, y, ns.toFixed(0));
  });
  return text(8, 14, title, 'font-weight="bold"') + rows.join('');
}

const panels = [20, 24].flatMap((node) => {
  const { shapes, times } = JSON.parse(
    readFileSync(new URL(`../results/publish-node${node}.json`, import.meta.url), 'utf8'),
  ) as Results;
  return shapes.map((shape, s) => ({
    title: `Node ${node}: ${shape.replace('x', ' × ')}`,
    bars: Object.entries(times).map(([name, row]): [string, number] => [name, row[s] ?? NaN]),
  }));
});
const longest = Math.max(...panels.flatMap(({ bars }) => bars.map(([, ns]) => ns)));
const drawn = panels.map(({ title, bars }, i) => {
  const place = `translate(${(i % 3) * PANEL_WIDTH} ${30 + Math.floor(i / 3) * PANEL_HEIGHT})`;
  return `<g transform="${place}">${panel(title, bars, longest)}</g>`;
});
const svg = [
  `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${3 * PANEL_WIDTH} ${30 + 4 * PANEL_HEIGHT}" font-family="sans-serif" font-size="11">`,
  '<rect width="100%" height="100%" fill="white"/>',
  text(8, 18, 'Nanoseconds for each event, by classes × handlers. Shorter is better.', 'font-size="13"'),
  ...drawn,
  '</svg>\n',
];
writeFileSync(new URL('../../docs/dispatch.svg', import.meta.url), svg.join('\n'));
